import type { AdapterHost } from '../../cache/adapter-host.ts';
import type { ObservedPool } from '../connection/observed-pool.ts';
import { observeSource } from './observe-source.ts';
import type { ClientInternals, PgClient } from './pg-pool.ts';

/** The part of a Knex instance that the cache uses. Knex pools `pg` clients itself, without a `pg.Pool`. */
export interface Knex {
  readonly client: {
    readonly driverName: string;
    readonly config: { pool?: { afterCreate?: unknown } };
    acquireConnection(): Promise<PgClient>;
    destroy(...args: unknown[]): unknown;
  };
}

/** What Knex's client has beyond that. */
interface KnexInternals {
  readonly config: { pool?: { afterCreate?: unknown }; searchPath?: unknown };
  readonly driver: { Client: new (settings: unknown) => ClientInternals };
  readonly connectionSettings?: { stream?: unknown };
  readonly pool?: Partial<Record<'used' | 'free', { resource: ClientInternals }[]>> & {
    max?: number;
    on?(event: 'createSuccess', listener: (id: unknown, resource: ClientInternals) => void): void;
  };
  acquireConnection(): Promise<ClientInternals>;
  releaseConnection(connection: ClientInternals): unknown;
  destroy(...args: unknown[]): unknown;
}

export function isKnex(candidate: unknown): candidate is Knex {
  const client = (candidate as Partial<Knex> | undefined)?.client;
  return client?.driverName === 'pg' && typeof client.acquireConnection === 'function';
}

/** Starts to observe every connection that Knex hands out. */
export function observeKnex(host: AdapterHost, knex: Knex): ObservedPool {
  const client = knex.client as unknown as KnexInternals;
  const hasSetUp = Boolean(client.config.pool?.afterCreate ?? client.config.searchPath);
  return observeSource(host, client, {
    hasSetUp,
    hasOwnStream: Boolean(client.connectionSettings?.stream),
    createClient: () => new client.driver.Client(client.connectionSettings),
    async borrowClient() {
      const connection = await client.acquireConnection();
      const release = (isBroken: boolean): void => {
        // Knex drops a connection that has ended.
        if (isBroken) connection.end(() => undefined);
        client.releaseConnection(connection);
      };
      return { client: connection, release };
    },
    install({ observed, adopt, end, roomAfter }) {
      observed.capacity = client.pool?.max ?? Infinity;
      // Knex sets a connection up before the cache gets to see it.
      const arrival = hasSetUp ? 'used' : 'plain';
      for (const { resource } of client.pool?.used ?? []) adopt(resource, 'in-use').checkOut();
      for (const { resource } of client.pool?.free ?? []) {
        adopt(resource, 'used').checkOut();
        adopt(resource, 'used').checkIn();
      }
      // An earlier `withUserParams` has a client of its own on the same pool.
      client.pool?.on?.('createSuccess', (_, resource) => adopt(resource, arrival));
      const acquire = client.acquireConnection.bind(client);
      client.acquireConnection = async () => {
        const since = performance.now();
        const connection = await acquire().catch((error: unknown) => {
          const room = roomAfter(error, since);
          if (room) return room.then(acquire);
          throw error;
        });
        adopt(connection, arrival).checkOut();
        return connection;
      };
      const release = client.releaseConnection.bind(client);
      client.releaseConnection = (connection) => {
        adopt(connection, 'used').checkIn();
        return release(connection);
      };
      const destroy = client.destroy.bind(client);
      client.destroy = (...args) => {
        observed.isEnding = true;
        end();
        return destroy(...args);
      };
    },
  });
}
