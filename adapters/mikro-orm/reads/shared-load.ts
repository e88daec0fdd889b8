import type { LoadRecord } from '../../../src/cache/loading/load-record.ts';
import type { Abortable } from '../internals/connection-members.ts';
import type { Driver } from '../internals/members.ts';

/**
 * Runs a load that other callers may be waiting for. The query goes on without its caller's signal, unless the caller
 * holds the connection or wants the query cancelled on the server: then the others load anew.
 */
export function sharedLoad<Options extends Abortable, T>(
  record: LoadRecord | undefined,
  options: Options,
  load: (options: Options) => Promise<T>,
): Promise<T> {
  const { signal, inflightQueryAbortStrategy = 'ignore query' } = options;
  if (!signal || !record || record.terms.isHeld) return load(options);
  const goesOn = inflightQueryAbortStrategy === 'ignore query' || record.refresh;
  return load(goesOn ? { ...options, signal: undefined } : options);
}

/** The cache ends an aborted wait with the signal's reason, which the driver would have wrapped in its own error. */
export function abortedAsBy<T>(
  driver: Driver,
  signal: AbortSignal | undefined,
  answer: T | PromiseLike<T>,
): T | PromiseLike<T> {
  if (!signal) return answer;
  return Promise.resolve(answer).catch((error: unknown) => {
    throw signal.aborted && error === signal.reason ? driver.convertException(error) : error;
  });
}
