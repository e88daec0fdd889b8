import type { ResolvedPolicy } from '../../options/policy.ts';
import type { ReadonlyDependencies } from '../freshness/dependency.ts';
import type { Entry, Identity } from '../store/entry.ts';
import type { KeyTerms, LoadRecord } from './load-record.ts';

/** How a loaded value is to be kept. It is read when the load has ended, so a loader may change it. */
export interface EntrySpec extends Identity {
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
export interface Read<T> extends EntrySpec {
  /** A `query` is an ORM read, which must be seen to send SQL and can be repeated safely. */
  readonly kind: 'query' | 'value';
  readonly terms: KeyTerms;
  readonly reload: boolean;
  /** Ends this caller's wait. The load goes on for the others. */
  readonly signal?: AbortSignal | undefined;
  /** Set for a read inside a transaction: what that has written. Only this read may see it. */
  readonly uncommitted?: ReadonlyDependencies | undefined;
  /**
   * Set for a read that nobody has asked to cache, which is stored only while its shape pays. It tells whether one of
   * the read's values looks like a reading of the clock.
   */
  readonly holdsTime?: (() => boolean) | undefined;
  /** Set if the call has a time limit of its own, which only the driver can keep. It then joins no load. */
  readonly hasTimeLimit?: boolean | undefined;
  /** Whether the caller's tenant is still the one that the key names. */
  isSameTenant(): boolean;
  /** Adds what is known of the entry before the load. */
  prepare?(record: LoadRecord): void;
  /** Without a record, the result is not going to be stored. */
  load(record: LoadRecord | undefined): PromiseLike<T>;
  /** For a read on a held connection: a load on any other, if there is one that would give the same result. */
  loadElsewhere?(): Read<T>['load'] | undefined;
  stored?(): void;
}

/** The read as it can run once its caller has gone on. A held connection is not at the cache's disposal then. */
export function inBackground<T>(read: Read<T>): Read<T> | undefined {
  if (!read.terms.isHeld) return read;
  const load = read.loadElsewhere?.();
  return load && { ...read, load, terms: { ...read.terms, isHeld: false }, uncommitted: undefined };
}
