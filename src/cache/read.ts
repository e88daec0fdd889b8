import type { CallLayer, ResolvedPolicy } from '../options/policy.ts';
import type { DependencySummary } from './dependency.ts';
import type { Entry, Identity } from './entry.ts';
import type { BypassReason, Subject } from './events.ts';
import type { Audience, Trace } from './trace.ts';

/** How a loaded value is to be kept. It is read when the load has ended, so a loader may change it. */
export interface Keeping extends Identity {
  policy: ResolvedPolicy;
  /** Charged instead of the estimate. */
  size?: number | undefined;
  onEvict?: Entry['onEvict'];
  /** The value is frozen once and shared, instead of copied for each caller. */
  readonly shared?: boolean;
  /** What other processes call the entry, if they may use it. */
  sharedKey?(): string | undefined;
}

/** One read through the cache. */
export interface Read<T> extends Keeping {
  /** A `query` is an ORM read, which must be seen to send SQL and can be repeated safely. */
  readonly kind: 'query' | 'value';
  readonly audience: Audience;
  readonly reload: boolean;
  /** Ends this caller's wait. The load goes on for the others. */
  readonly signal?: AbortSignal | undefined;
  /** Adds what is known of the entry before the load. */
  prepare?(trace: Trace): void;
  /** Without a trace, the result is not going to be stored. */
  load(trace: Trace | undefined): PromiseLike<T>;
  stored?(): void;
}

/** What `explain` says about one read. */
export interface ReadReport extends Subject {
  outcome: 'hit' | 'miss' | 'bypass';
  /** Why a bypassed read was not cached. */
  reason?: BypassReason;
  dependsOn: DependencySummary;
}

/** A load that a statement is run for. One statement serves several when an ORM merges their lookups. */
export interface Reader {
  readonly trace: Trace;
  /** The values that this load looks up, until its first statement has used them. */
  ownValues?: readonly unknown[] | undefined;
  /** Set if the ORM cannot overlook their row in that statement's result. */
  isUnmistakable?: boolean;
}

/** What follows a piece of asynchronous code. */
export interface Context {
  /** The innermost load in progress. */
  readonly trace?: Trace | undefined;
  /** Stands in for `trace` where an ORM runs one statement for several loads. */
  readonly readers?: readonly Reader[] | undefined;
  /** Set by `withPolicy`. */
  readonly call?: CallLayer | undefined;
  /** Set by `explain`. */
  readonly reports?: ReadReport[] | undefined;
}
