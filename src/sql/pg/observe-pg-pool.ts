import type { Engine } from '../../cache/engine.ts';
import type { ObservedConnection } from '../connection/observed-connection.ts';
import { ObservedPool } from '../connection/observed-pool.ts';
import { SqlSide } from '../sql-side.ts';
import { observePgClient } from './observe-pg-client.ts';
import type { PgClient, PgPool } from './pg-pool.ts';

export function isPgPool(pool: unknown): pool is PgPool {
  const { connect, prependListener, totalCount } = Object(pool) as Record<string, unknown>;
  return (
    typeof connect === 'function' && typeof prependListener === 'function' && typeof totalCount === 'number'
  );
}

/** Starts to observe every connection of a pool. A pool is observed once, however many ORMs share it. */
export function observePgPool(engine: Engine, pool: PgPool): ObservedPool {
  const side = SqlSide.of(engine);
  let observed = side.pools.get(pool);
  if (observed) return observed;
  side.pools.set(pool, (observed = new ObservedPool(engine, side)));
  followClients(observed, pool);

  // A saturated pool calls back in the context of whoever released the client, which is another request's.
  const connect = pool.connect.bind(pool);
  pool.connect = (callback) => {
    const asked = engine.context.getStore();
    return connect(callback && ((...args) => engine.within(asked, () => callback(...args))));
  };

  const { end } = pool as { end?: (...args: unknown[]) => unknown };
  Object.assign(pool, { end: (...args: unknown[]) => (side.pools.delete(pool), end?.apply(pool, args)) });
  return observed;
}

function followClients(observed: ObservedPool, pool: PgPool): void {
  const connections = new WeakMap<PgClient, ObservedConnection>();
  const observe = (client: PgClient): void => {
    if (connections.has(client)) return;
    const connection = observePgClient(observed, client);
    connections.set(client, connection);
    // An `onConnect` option runs before anything can be observed, and may set any role or search path.
    if (!(pool as { options?: { onConnect?: unknown } }).options?.onConnect)
      observed.identity ??= identityOf(client);
    observed.sessions.add(connection.session);
  };
  // Ahead of the user's own listeners, whose statements count too.
  pool.prependListener('connect', observe);
  pool.prependListener('acquire', observe);
  pool.prependListener('remove', (client) => {
    const connection = connections.get(client);
    if (connection) observed.sessions.remove(connection.session);
  });
  (pool as { _clients?: PgClient[] })._clients?.forEach(observe);
}

function identityOf(client: PgClient): string | undefined {
  const { host, port, database, user, options } =
    (client as { connectionParameters?: Record<string, unknown> }).connectionParameters ?? {};
  return database === undefined ? undefined : JSON.stringify([host, port, database, user, options]);
}
