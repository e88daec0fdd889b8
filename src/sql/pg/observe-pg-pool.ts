import type { AdapterHost } from '../../cache/adapter-host.ts';
import type { ObservedPool } from '../connection/observed-pool.ts';
import { observeCheckouts } from './observe-checkouts.ts';
import { observeSource, type PoolHooks } from './observe-source.ts';
import type { PgPool, PoolInternals } from './pg-pool.ts';

export function isPgPool(pool: unknown): pool is PgPool {
  const { connect, prependListener, totalCount } = Object(pool) as Record<string, unknown>;
  return (
    typeof connect === 'function' && typeof prependListener === 'function' && typeof totalCount === 'number'
  );
}

/** Starts to observe every connection of a `pg.Pool`. */
export function observePgPool(host: AdapterHost, pgPool: PgPool): ObservedPool {
  const pool = pgPool as unknown as PoolInternals;
  return observeSource(host, pool, {
    hasSetUp: Boolean(pool.options?.onConnect),
    hasOwnStream: Boolean(pool.options?.stream),
    createClient: () => new pool.Client(pool.options),
    async borrowClient() {
      const client = await pool.connect();
      // The pool does not listen for the errors of a client that it has handed out.
      const ignore = (): void => undefined;
      client.on('error', ignore);
      const release = (isBroken: boolean): void => {
        client.release(isBroken);
        client.off('error', ignore);
      };
      return { client, release };
    },
    install(hooks) {
      hooks.observed.noteTimeLimit(pool.options?.connectionTimeoutMillis);
      hooks.observed.capacity = pool.options?.max ?? Infinity;
      adoptClients(pool, hooks);
      observeCheckouts(host, pool, hooks);
      // With `poolQueryViaFetch`, Neon's pool sends statements past its connections, until `on` gives it a listener.
      pool.on('remove', () => undefined);
      const end = pool.end.bind(pool);
      pool.end = (...args) => {
        hooks.observed.isEnding = true;
        const ending = end(...args);
        // Not before, since the clients that are still handed out need the catalog.
        whenEmpty(pool, hooks.end);
        return ending;
      };
    },
  });
}

function adoptClients(pool: PoolInternals, { adopt }: PoolHooks): void {
  const { options, _clients: clients = [], _idle: idle = [] } = pool;
  // Ahead of the user's own hook and listeners, whose statements count too.
  const setUp = options?.onConnect;
  if (setUp) {
    options.onConnect = (client) => {
      adopt(client, 'plain');
      return setUp.call(options, client);
    };
  }
  pool.prependListener('connect', (client) => adopt(client, 'plain'));
  pool.prependListener('acquire', (client) => adopt(client, 'used').checkOut());
  pool.prependListener('release', (_, client) => adopt(client, 'used').checkIn());
  pool.prependListener('remove', (client) => adopt(client, 'used').close());
  for (const client of clients.filter(({ _connected }) => _connected !== false)) {
    const isIdle = idle.some((item) => item.client === client);
    const connection = adopt(client, isIdle ? 'used' : 'in-use');
    connection.checkOut();
    if (isIdle) connection.checkIn();
  }
}

function whenEmpty(pool: PoolInternals, action: () => void): void {
  const check = (): void => {
    if (!pool._clients?.length) action();
  };
  // A released client leaves the list at once, and is reported as removed only when its socket has closed.
  pool.prependListener('release', () => {
    void Promise.resolve().then(check);
  });
  pool.prependListener('remove', check);
  check();
}
