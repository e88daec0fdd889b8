import type { Engine } from '../../cache/engine.ts';
import { ObservedPool } from '../connection/observed-pool.ts';
import type { Session } from '../connection/session.ts';
import { SqlSide } from '../sql-side.ts';
import { observePgClient } from './observe-pg-client.ts';
import type { PgClient } from './pg-pool.ts';

/** What a pool of `pg` clients has to tell the cache. */
export interface PoolHooks {
  /** Starts to observe a client. Returns false if it was observed already. */
  adopt: (client: PgClient) => boolean;
  forget: (client: PgClient) => void;
  /** The pool is closing. */
  end: () => void;
}

/**
 * Observes a pool of any kind, once, however many ORMs share it.
 *
 * @param hasUnseenSetUp Whether a hook runs on each client before it can be observed, and may set any role or path.
 */
export function observeSource(
  engine: Engine,
  pool: object,
  hasUnseenSetUp: boolean,
  install: (hooks: PoolHooks) => void,
): ObservedPool {
  const side = SqlSide.of(engine);
  const known = side.pools.get(pool);
  if (known) return known;

  const observed = new ObservedPool(engine, side);
  const sessions = new WeakMap<PgClient, Session>();
  side.pools.set(pool, observed);
  install({
    adopt(client) {
      if (sessions.has(client)) return false;
      const { session } = observePgClient(observed, client);
      sessions.set(client, session);
      observed.sessions.add(session);
      if (!hasUnseenSetUp) observed.identity ??= identityOf(client);
      return true;
    },
    forget(client) {
      const session = sessions.get(client);
      if (session) observed.sessions.remove(session);
    },
    end: () => void side.pools.delete(pool),
  });
  return observed;
}

function identityOf({ connectionParameters }: PgClient): string | undefined {
  const { host, port, database, user, options } = connectionParameters ?? {};
  return database === undefined ? undefined : JSON.stringify([host, port, database, user, options]);
}
