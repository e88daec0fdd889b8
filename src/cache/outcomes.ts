import type { AsyncLocalStorage } from 'node:async_hooks';
import { summarize } from './dependency.ts';
import { type Entry, type Identity, subjectOf } from './entry.ts';
import type { BypassReason, Events } from './events.ts';
import type { Context, ReadReport } from './read.ts';
import type { Trace } from './trace.ts';

/** Accounts for how each read ended: in the counters, as an event, for `explain`, and to the enclosing load. */
export class Outcomes {
  readonly #events: Events;
  readonly #context: AsyncLocalStorage<Context | undefined>;

  constructor(events: Events, context: AsyncLocalStorage<Context | undefined>) {
    this.#events = events;
    this.#context = context;
  }

  /** A read answered by a stored entry. */
  hit(read: Identity, entry: Entry): void {
    read.region.stats.hits++;
    if (this.#events.wants('hit')) this.#events.emit('hit', subjectOf(read));
    const context = this.#context.getStore();
    if (context === undefined) return;
    if (context.trace?.open) context.trace.inheritEntry(entry);
    context.reports?.push(
      report(
        read,
        'hit',
        entry.watches.map(({ name }) => name),
      ),
    );
  }

  /** A read answered by its own load (a miss) or by someone else's (a hit). */
  loaded(read: Identity, outcome: 'hit' | 'miss', trace: Trace, refusal?: BypassReason): void {
    const context = this.#context.getStore();
    if (context?.trace?.open) context.trace.inherit(trace);
    if (refusal) return this.bypass(read, refusal, trace);
    this.#count(read, outcome, trace.dependencies.keys());
  }

  /** A `get` that found nothing. */
  absent(read: Identity): void {
    this.#count(read, 'miss', []);
  }

  #count(read: Identity, outcome: 'hit' | 'miss', dependencies: Iterable<string>): void {
    read.region.stats[outcome === 'hit' ? 'hits' : 'misses']++;
    if (this.#events.wants(outcome)) this.#events.emit(outcome, subjectOf(read));
    this.#context.getStore()?.reports?.push(report(read, outcome, dependencies));
  }

  /** A read that could not be cached. */
  bypass(read: Identity, reason: BypassReason, trace?: Trace): void {
    const { bypasses } = read.region.stats;
    bypasses[reason] = (bypasses[reason] ?? 0) + 1;
    if (this.#events.wants('bypass')) this.#events.emit('bypass', { ...subjectOf(read), reason });
    this.#context
      .getStore()
      ?.reports?.push({ ...report(read, 'bypass', trace?.dependencies.keys() ?? []), reason });
  }
}

function report(read: Identity, outcome: ReadReport['outcome'], dependencies: Iterable<string>): ReadReport {
  return { ...subjectOf(read), outcome, dependsOn: summarize(dependencies) };
}
