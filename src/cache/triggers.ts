import { resolve } from 'node:path';
import type { CheckedDependsOn } from '../options/entry-options.ts';
import { addDependency, dependenciesOf, LOCAL } from './dependency.ts';
import type { Engine } from './engine.ts';
import type { Trace } from './trace.ts';
import { watchFile } from './watch-file.ts';

/**
 * Turns abort signals and files into dependencies. Each has one listener or watcher, however many entries depend on
 * it, and that lives until it fires or its last entry has left.
 */
export class Triggers {
  readonly #engine: Engine;
  readonly #stops = new Map<string, () => void>();
  readonly #signalNames = new WeakMap<AbortSignal, string>();
  #signalCount = 0;

  constructor(engine: Engine) {
    this.#engine = engine;
    // Nobody listens from now on, so a load that has inherited the name must assume a change.
    engine.ledger.onUnwatched = (name) =>
      void (this.#stop(name) && engine.ledger.record(dependenciesOf([name])));
  }

  /** Starts to listen now, so that a change during the load counts too. */
  attach(trace: Trace, { signal, files }: CheckedDependsOn): void {
    if (signal?.aborted) trace.expiresAt = -Infinity;
    else if (signal) this.#listen(trace, this.#nameOf(signal), 'signal', (fire) => onAbort(signal, fire));
    for (const path of files.map((file) => resolve(file))) {
      this.#listen(trace, `${LOCAL}file ${path}`, 'file', (fire) => watchFile(path, fire));
    }
  }

  close(): void {
    for (const name of this.#stops.keys()) this.#stop(name);
  }

  #listen(
    trace: Trace,
    name: string,
    cause: 'signal' | 'file',
    start: (fire: () => void) => () => void,
  ): void {
    const changes = dependenciesOf([name]);
    const fire = (): void => void (this.#stop(name) && this.#engine.invalidateHere(changes, cause));
    if (!this.#stops.has(name)) this.#stops.set(name, start(fire));
    addDependency(trace.dependencies, name);
    trace.retained.push(...this.#engine.ledger.watch(changes));
  }

  #stop(name: string): boolean {
    this.#stops.get(name)?.();
    return this.#stops.delete(name);
  }

  #nameOf(signal: AbortSignal): string {
    const name = this.#signalNames.get(signal) ?? `${LOCAL}signal ${++this.#signalCount}`;
    this.#signalNames.set(signal, name);
    return name;
  }
}

function onAbort(signal: AbortSignal, listener: () => void): () => void {
  signal.addEventListener('abort', listener);
  return () => signal.removeEventListener('abort', listener);
}
