import type { Engine } from '../../cache/engine.ts';
import type { ObservedPool } from '../connection/observed-pool.ts';
import { observeSource } from './observe-source.ts';
import type { PgPool } from './pg-pool.ts';

export function isPgPool(pool: unknown): pool is PgPool {
  const { connect, prependListener, totalCount } = Object(pool) as Record<string, unknown>;
  return (
    typeof connect === 'function' && typeof prependListener === 'function' && typeof totalCount === 'number'
  );
}

/** Starts to observe every connection of a `pg.Pool`. */
export function observePgPool(engine: Engine, pool: PgPool): ObservedPool {
  return observeSource(engine, pool, Boolean(pool.options?.onConnect), ({ adopt, forget, end }) => {
    // Ahead of the user's own listeners, whose statements count too.
    pool.prependListener('connect', adopt);
    pool.prependListener('acquire', adopt);
    pool.prependListener('remove', forget);
    pool._clients?.forEach(adopt);

    // A saturated pool calls back in the context of whoever released the client, which is another request's.
    const connect = pool.connect.bind(pool);
    pool.connect = (callback) => {
      const asked = engine.context.getStore();
      return connect(callback && ((...args) => engine.within(asked, () => callback(...args))));
    };
    const close = pool.end.bind(pool);
    pool.end = (...args) => (end(), close(...args));
  });
}
