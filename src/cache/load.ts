import { CacheError } from '../cache-error.ts';
import { abortable } from './abortable.ts';
import { admit, dependOnPolicy, type Snapshot, takeSnapshot } from './admission.ts';
import type { Engine } from './engine.ts';
import type { BypassReason } from './events.ts';
import type { Context, Read } from './read.ts';
import { type Renewal, Trace } from './trace.ts';

/** A load that has hung must not block its key for ever. */
const MAX_JOINABLE_AGE_MS = 30_000;

/** How a load ended. Only the caller that started it may have `value`; others copy the `snapshot`. */
export type LoadResult<T> =
  | {
      readonly failed: false;
      readonly value: T;
      readonly snapshot?: Snapshot;
      readonly refusal?: BypassReason;
    }
  | { readonly failed: true; readonly error: unknown };

/** One run of a loader, traced, whose result is stored if that is safe. Equal concurrent reads share it. */
export class Load<T> {
  readonly trace: Trace;
  /** Never rejects. */
  readonly result: Promise<LoadResult<T>>;
  /** Set when a forced reload has taken over the key, whose newer value this load must not replace. */
  superseded = false;
  /** Whether the value came from the shared tier, and the loader did not run. */
  wasShared = false;
  readonly #engine: Engine;
  readonly #beganAt: number;
  readonly #beganOn: number;
  readonly #signal: AbortSignal | undefined;
  #waiters = 0;
  #isAbandoned = false;

  constructor(
    engine: Engine,
    read: Read<T>,
    context: Context | undefined,
    onEnd: () => void,
    renewal?: Renewal,
  ) {
    this.#engine = engine;
    this.#beganAt = engine.ledger.begin();
    this.#beganOn = engine.settings.now();
    this.#signal = read.signal;
    const previous = engine.store.find(read.key, this.#beganOn);
    this.trace = new Trace(
      read.audience,
      this.#beganAt,
      context?.trace?.open ? context.trace : undefined,
      renewal,
    );
    // An ORM read's inner reads are parts of it, and are not reported on their own.
    const inner = { trace: this.trace, reports: read.kind === 'value' ? context?.reports : undefined };
    const run = async (): Promise<T> => {
      read.prepare?.(this.trace);
      dependOnPolicy(this.trace, read);
      // An entry that is still live is being refreshed, and the shared one is no newer.
      const isRenewal = read.reload || (previous !== undefined && this.#beganOn < previous.deadline);
      const fetching = isRenewal ? undefined : engine.links?.fetch(read, this.trace);
      const shared = fetching && (await fetching);
      if (!shared) return read.load(this.trace);
      this.wasShared = this.trace.sawDatabase = true;
      return shared.value as T;
    };
    this.result = engine.context
      .run(inner, run)
      .then((value) => {
        const result = this.#keep(read, value);
        // Also when the new value could not take its place: the old one is known to be outdated.
        if (previous) engine.store.remove(previous, 'replaced');
        return result;
      })
      .catch((error: unknown) => ({ failed: true, error }) as const)
      .finally(() => {
        this.trace.close(engine.ledger);
        onEnd();
      });
  }

  /** Whether the caller that started it has aborted, which may be why it failed. */
  get isOrphaned(): boolean {
    return this.#signal?.aborted ?? false;
  }

  /** Waits for the result, or until `signal` aborts. A load that all its callers have left gets no new ones. */
  wait(signal: AbortSignal | undefined): Promise<LoadResult<T>> {
    this.#waiters++;
    if (!signal) return this.result;
    return abortable(this.result, signal).finally(() => (this.#isAbandoned = --this.#waiters === 0));
  }

  /** Whether a read that began at `tick` may wait for this load, as far as is known yet. */
  isJoinable(tick: number, enclosing: Trace | undefined): boolean {
    if (this.#isAbandoned || (enclosing && this.trace.waitsFor(enclosing))) return false;
    return (
      !this.trace.spoiled &&
      this.#engine.settings.now() - this.#beganOn < MAX_JOINABLE_AGE_MS &&
      this.reflects(tick) &&
      ![...this.trace.reading].some((tables) =>
        this.#engine.ledger.changedBetween(tables, this.#beganAt, tick),
      )
    );
  }

  /** Whether the result shows every write that a read which began at `tick` must see. */
  reflects(tick: number): boolean {
    return (
      tick <= this.#beganAt ||
      !this.#engine.ledger.changedBetween(this.trace.dependencies, this.trace.since, tick)
    );
  }

  #keep(read: Read<T>, value: T): LoadResult<T> {
    const { trace } = this;
    try {
      for (const check of trace.beforeStoring) check();
    } catch (fault) {
      this.#engine.reportFault("Checking a loader's entities", fault);
      trace.spoil('not-understood');
    }
    // A loader may have changed its policy.
    if (read.kind === 'value') dependOnPolicy(trace, read);
    else if (!trace.sawDatabase) trace.spoil('unobserved');
    for (const table of this.#engine.excluded)
      if (trace.dependencies.has(table)) trace.spoil('excluded-region');
    if (trace.spoiled) return { failed: false, value, refusal: trace.spoiled };

    let snapshot: Snapshot | undefined;
    try {
      snapshot = takeSnapshot(this.#engine, read, value);
    } catch (error) {
      if (read.kind === 'value') throw error;
      if (!(error instanceof CacheError)) this.#engine.reportFault('Copying a result', error);
      return { failed: false, value, refusal: 'uncopyable' };
    }
    if (!snapshot) return { failed: false, value, refusal: 'too-large' };
    const isStorable = !this.superseded && (value !== undefined || read.kind === 'query');
    const entry = isStorable ? admit(this.#engine, read, snapshot, trace) : undefined;
    if (entry) read.stored?.();
    // A reloaded value is shared later, once the other processes have been told to drop the old one.
    const isSharedLater = read.kind === 'value' && read.reload;
    if (entry && !this.wasShared && !isSharedLater) this.#engine.links?.stored(read, entry);
    return { failed: false, value, snapshot };
  }
}
