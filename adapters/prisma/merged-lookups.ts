import type { Engine } from '../../src/cache/engine.ts';
import type { Reader } from '../../src/cache/read.ts';
import type { Trace } from '../../src/cache/trace.ts';
import { type Client, hasFound, interceptQueue, type Request } from './internals.ts';

/**
 * Prisma merges the `findUnique` calls of one tick into one statement. This keeps the merging, and lets every load
 * that the statement serves learn its dependencies from it, and no other.
 */
export function traceMergedLookups(engine: Engine, client: Client): void {
  const TRACE = Symbol('trace');
  type Traced = Request & { [TRACE]?: Trace | undefined };
  interceptQueue(
    client,
    (request: Traced) => void (request[TRACE] = engine.trace),
    (requests: readonly Traced[], send) => {
      if (requests.length === 1 && requests[0]?.[TRACE] === engine.trace) return send();
      const readers = new Map<Trace, Reader>();
      for (const request of requests) {
        const trace = request[TRACE];
        if (!trace) continue;
        const isOneOfMany = requests.length > 1 && !request.transaction && !readers.has(trace);
        readers.set(trace, { trace, ownValues: isOneOfMany ? lookedUpValues(request) : undefined });
      }
      const answers = engine.context.run({ readers: [...readers.values()] }, send);
      if (requests.length === 1 || requests[0]?.transaction) return answers;
      return answers.then((all) => {
        // Prisma hands out the rows by comparing in JavaScript, and so misses one such as a UUID in upper case.
        for (const [index, { [TRACE]: trace }] of requests.entries()) {
          if (trace && !trace.isComputed && !readers.get(trace)?.isUnmistakable && !hasFound(all, index))
            trace.spoil('not-understood');
        }
        return all;
      });
    },
  );
}

/** The values in the request's `where`, if they are all plain enough to be recognized in the SQL. */
function lookedUpValues({ args }: Request): unknown[] | undefined {
  const values = Object.values((args as { where?: object } | undefined)?.where ?? {}).flatMap(
    (value: unknown): unknown[] =>
      typeof value === 'object' && value !== null ? Object.values(value) : [value],
  );
  return values.every((value) => ['string', 'number', 'bigint'].includes(typeof value)) ? values : undefined;
}
