import { type CacheOptions, parseCacheOptions } from '../options/cache-options.ts';
import { checkFunction } from '../options/checks.ts';
import { type CallPolicy, parseCallPolicy } from '../options/policy.ts';
import { dependenciesOf, EVERYTHING } from './dependency.ts';
import { ENGINE, Engine } from './engine.ts';
import type { CacheEvents } from './events.ts';
import { invalidateNamed, type Invalidation } from './invalidation.ts';
import { type CacheStats, collectStats } from './stats.ts';

/** A cache. Hand it to `prismaCache` or to MikroORM's `resultCache`. */
export class Cache {
  readonly #engine: Engine;

  /** @internal */
  constructor(engine: Engine) {
    this.#engine = engine;
    // A function, because MikroORM deep-copies its options, and a copy must still lead to the one engine.
    Object.assign(this, { [ENGINE]: () => engine });
  }

  /** Evicts by region, tag or table. The cost does not depend on the number of entries. */
  invalidate(what: Invalidation): Promise<void> {
    return invalidateNamed(this.#engine, what);
  }

  /** Evicts everything, pinned entries too. The cost does not depend on the number of entries. */
  async clear(): Promise<void> {
    await this.#engine.invalidate(dependenciesOf([EVERYTHING]), 'clear');
  }

  /**
   * Caches the ORM reads made inside `action` under `policy`, as if each had asked. This is how raw reads opt in.
   *
   * @example
   * const rows = await cache.withPolicy({ ttl: '1m' }, () => em.execute('select code from country'));
   */
  async withPolicy<T>(policy: CallPolicy, action: () => PromiseLike<T>): Promise<T> {
    const { context } = this.#engine;
    const call = parseCallPolicy('withPolicy(policy)', policy);
    checkFunction('The action of withPolicy', action);
    // A Prisma promise starts when it is awaited, which has to happen inside the context.
    return context.run({ ...context.getStore(), call }, async () => await action());
  }

  /** Listens to an event, until the returned function is called. */
  on<Name extends keyof CacheEvents>(
    event: Name,
    listener: (event: CacheEvents[Name]) => unknown,
  ): () => void {
    return this.#engine.events.on(event, listener);
  }

  /** A copy of the counters. */
  stats(): CacheStats {
    return collectStats(this.#engine);
  }

  /** Resolves once the SQL parser is up. Reads work without awaiting it. */
  async ready(): Promise<void> {
    await this.#engine.database?.ready();
  }

  /** Releases every entry, timer and watcher. Reads then pass through to the database. */
  async close(): Promise<void> {
    await Promise.resolve(this.#engine.close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/**
 * Creates a cache.
 *
 * @throws CacheError `INVALID_OPTION`
 */
export function createCache(options: CacheOptions = {}): Cache {
  return new Cache(new Engine(parseCacheOptions(options)));
}
