/* MikroORM's connections, which rest on Kysely and a `pg.Pool` in version 7, and on Knex in version 6. */
import type { Configuration } from '@mikro-orm/core';
import { PostgreSqlConnection } from '@mikro-orm/postgresql';
import type { Engine } from '../../src/cache/engine.ts';
import { CacheError } from '../../src/cache-error.ts';
import type { ObservedPool } from '../../src/sql/connection/observed-pool.ts';
import { type Knex, observeKnex } from '../../src/sql/pg/observe-knex.ts';
import { observePgPool } from '../../src/sql/pg/observe-pg-pool.ts';
import type { PgPool } from '../../src/sql/pg/pg-pool.ts';

export interface Abortable {
  signal?: AbortSignal | undefined;
  inflightQueryAbortStrategy?: string | undefined;
}

interface CommonConnection {
  execute(
    query: unknown,
    params?: unknown[],
    method?: string,
    ctx?: unknown,
    log?: Abortable,
  ): Promise<unknown>;
  transactional(run: (ctx: unknown) => Promise<unknown>, options?: Record<string, unknown>): Promise<unknown>;
  ensureConnection(): Promise<void>;
  getPlatform(): { formatQuery(sql: string, params: unknown[]): string };
}

interface KyselyConnection extends CommonConnection {
  prepareQuery(query: unknown, params?: unknown[]): { formatted: string };
  createKyselyDialect(options?: { onPoolCreated?(pool: PgPool): unknown }): unknown;
  getClient(): { executeQuery(compiled: object): Promise<unknown> };
}

interface KnexConnection extends CommonConnection {
  client?: Knex;
  createKnex(): void;
  getKnex(): Knex & { raw(sql: string): PromiseLike<unknown> };
}

export type Connection = KyselyConnection | KnexConnection;

/** Checks at start-up that the connection's `pg` clients can be observed. */
export function checkConnection(connection: Connection, config: Configuration, driverName: string): void {
  if (!(connection instanceof PostgreSqlConnection))
    throw new CacheError('UNSUPPORTED', `${driverName} is not supported. Use @mikro-orm/postgresql.`);
  const given: unknown = config.get('driverOptions');
  if (typeof given === 'object' && given !== null && ('createDriver' in given || 'selectFrom' in given)) {
    throw new CacheError(
      'UNSUPPORTED',
      'A Kysely instance or dialect in driverOptions hides its pool, so writes could not be observed. Pass pool options instead.',
    );
  }
}

/** Observes the connection's pool, and each that it creates later. */
export function observeConnection(
  engine: Engine,
  connection: Connection,
  onPool: (pool: ObservedPool) => void,
): void {
  if ('getKnex' in connection) {
    const create = connection.createKnex.bind(connection);
    connection.createKnex = () => (create(), onPool(observeKnex(engine, connection.getKnex())));
    if (connection.client) onPool(observeKnex(engine, connection.client));
    return;
  }
  const create = connection.createKyselyDialect.bind(connection);
  connection.createKyselyDialect = (options) =>
    create({
      ...options,
      onPoolCreated: (pool) => (onPool(observePgPool(engine, pool)), options?.onPoolCreated?.(pool)),
    });
}

/** Runs `sql` on a connection that MikroORM's hooks have set up, past its logger and `onQuery`. */
export async function runUnlogged(connection: Connection, sql: string): Promise<void> {
  await connection.ensureConnection();
  if ('getKnex' in connection) await connection.getKnex().raw(sql);
  else await connection.getClient().executeQuery({ sql, parameters: [], query: { kind: 'RawNode' } });
}

/** The text that the connection would send. Empty for a Knex builder, which may carry a transaction of its own. */
export function sqlOf(
  connection: Connection,
  config: Configuration,
  query: unknown,
  params: unknown[] = [],
): string {
  if (!('getKnex' in connection)) return connection.prepareQuery(query, params).formatted;
  return typeof query === 'string'
    ? connection.getPlatform().formatQuery(config.get('onQuery')(query, params), params)
    : '';
}
