import type { EventEmitter } from 'node:events';
import type { Engine } from '../../cache/engine.ts';
import type { ObservedPool } from '../connection/observed-pool.ts';
import { observeSource } from './observe-source.ts';
import type { PgClient } from './pg-pool.ts';

/** The part of a Knex instance that the cache uses. Knex pools `pg` clients itself, without a `pg.Pool`. */
export interface Knex {
  readonly client: {
    readonly driverName: string;
    readonly config: { pool?: { afterCreate?: unknown } };
    acquireConnection(): Promise<PgClient & EventEmitter>;
    destroy(...args: unknown[]): unknown;
  };
}

export function isKnex(candidate: unknown): candidate is Knex {
  const client = (candidate as Partial<Knex> | undefined)?.client;
  return client?.driverName === 'pg' && typeof client.acquireConnection === 'function';
}

/** Starts to observe every connection that Knex hands out. */
export function observeKnex(engine: Engine, { client }: Knex): ObservedPool {
  return observeSource(engine, client, Boolean(client.config.pool?.afterCreate), ({ adopt, forget, end }) => {
    const acquire = client.acquireConnection.bind(client);
    client.acquireConnection = async () => {
      const connection = await acquire();
      if (adopt(connection)) connection.once('end', () => forget(connection));
      return connection;
    };
    const destroy = client.destroy.bind(client);
    client.destroy = (...args) => (end(), destroy(...args));
  });
}
