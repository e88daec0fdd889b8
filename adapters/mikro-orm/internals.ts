/* Everything that this adapter knows of MikroORM beyond its public interface, in versions 6.6 and 7. */
import { inspect } from 'node:util';
import {
  type Configuration,
  type EntityMetadata,
  type MetadataStorage,
  type MikroORM,
  Utils,
} from '@mikro-orm/core';
import { QueryBuilder } from '@mikro-orm/postgresql';
import { CacheError } from '../../src/cache-error.ts';
import type { Engine } from '../../src/cache/engine.ts';
import type { ObservedPool } from '../../src/sql/connection/observed-pool.ts';
import { observePgPool } from '../../src/sql/pg/observe-pg-pool.ts';
import type { PgPool } from '../../src/sql/pg/pg-pool.ts';

/** MikroORM's own spellings of a cache option. */
export type CacheOption = boolean | number | [key: string, expiration: number] | undefined;

export interface Abortable {
  signal?: AbortSignal | undefined;
  inflightQueryAbortStrategy?: string | undefined;
}

/** The options of a read, as the entity manager and then the driver get them. */
export interface ReadOptions extends Abortable {
  [option: string]: unknown;
  cache?: CacheOption;
  ctx?: unknown;
  em?: Manager;
  lockMode?: number;
  refresh?: boolean;
  filters?: unknown;
}

export interface Manager {
  readonly driver: Driver;
  readonly schema: string | undefined;
  find(entity: unknown, where: unknown, options?: ReadOptions): Promise<object[]>;
  findOne(entity: unknown, where: unknown, options?: ReadOptions): Promise<object | null>;
  fork(options: object): Manager;
  getContext(validate?: boolean): Manager;
  getTransactionContext(): unknown;
  getSessionContext?(): object | undefined;
  getUnitOfWork(useContext?: boolean): {
    getIdentityMap(): Iterable<object>;
    getPersistStack(): Iterable<object>;
  };
  tryFlush(entity: unknown, options: ReadOptions): Promise<void>;
  applyFilters(
    entity: unknown,
    where: object,
    filters: unknown,
    type: 'read',
    options: ReadOptions,
  ): Promise<unknown>;
}

export interface Connection {
  execute(
    query: unknown,
    params?: unknown[],
    method?: string,
    ctx?: unknown,
    log?: Abortable,
  ): Promise<unknown>;
  transactional(run: (ctx: unknown) => Promise<unknown>, options?: Record<string, unknown>): Promise<unknown>;
  ensureConnection(): Promise<void>;
  prepareQuery(query: unknown, params?: unknown[]): { formatted: string };
  createKyselyDialect(options?: { onPoolCreated?(pool: PgPool): unknown }): unknown;
  getClient(): { connection(): { execute(run: () => Promise<void>): Promise<void> } };
}

export interface Driver {
  readonly connection: Connection;
  readonly replicas: readonly Connection[];
  find(entity: unknown, where: unknown, options?: ReadOptions): Promise<unknown>;
  count(entity: unknown, where: unknown, options?: ReadOptions): Promise<unknown>;
  createEntityManager(useContext?: boolean): Manager;
  getMetadata(): MetadataStorage;
}

export interface Orm {
  readonly config: Configuration;
  readonly driver: Driver;
  readonly em?: Manager;
}

/** What a query builder is about to run. */
export interface BuiltQuery {
  readonly driver: Driver;
  readonly em: Manager | undefined;
  readonly entity: unknown;
  readonly isRead: boolean;
  readonly options: ReadOptions;
}

const VERSION = Utils.getORMVersion();

/** Version 6 registers extensions last, after it has created the entity manager and connected. */
export function registersExtensionsFirst(): boolean {
  return !VERSION.startsWith('6.');
}

/** Checks at start-up that the version and the database are supported. */
export function checkOrm(candidate: MikroORM): Orm {
  const orm = candidate as unknown as Orm;
  if (!/^(6\.([6-9]|\d\d)|7)\./.test(VERSION)) {
    throw new CacheError('UNSUPPORTED', `MikroORM ${VERSION} is not supported. Use MikroORM 6.6 or 7.`);
  }
  if (
    !('createKyselyDialect' in orm.driver.connection) ||
    !('handlePoolErrors' in orm.driver.connection || /PostgreSql/.test(orm.driver.constructor.name))
  ) {
    throw new CacheError(
      'UNSUPPORTED',
      `${orm.driver.constructor.name} is not supported. Use @mikro-orm/postgresql.`,
    );
  }
  const given: unknown = orm.config.get('driverOptions');
  if (typeof given === 'object' && given !== null && ('createDriver' in given || 'selectFrom' in given)) {
    throw new CacheError(
      'UNSUPPORTED',
      'A Kysely instance or dialect in driverOptions hides its pool, so writes could not be observed. Pass pool options instead.',
    );
  }
  return orm;
}

/** Observes each pool that the connection creates. */
export function observeConnection(
  engine: Engine,
  connection: Connection,
  onPool: (pool: ObservedPool) => void,
): void {
  const create = connection.createKyselyDialect.bind(connection);
  connection.createKyselyDialect = (options) =>
    create({
      ...options,
      onPoolCreated: (pool) => (onPool(observePgPool(engine, pool)), options?.onPoolCreated?.(pool)),
    });
}

/** Opens a connection, with MikroORM's hooks and without a statement. */
export async function openConnection(connection: Connection): Promise<void> {
  await connection.ensureConnection();
  await connection
    .getClient()
    .connection()
    .execute(() => Promise.resolve());
}

/** The text that the connection would send. */
export function sqlOf(connection: Connection, query: unknown, params: unknown[] | undefined): string {
  return connection.prepareQuery(query, params).formatted;
}

export function allEntities(driver: Driver): EntityMetadata[] {
  const all: unknown = driver.getMetadata().getAll();
  return (all instanceof Map ? [...all.values()] : Object.values(all as object)) as EntityMetadata[];
}

/** What shapes the driver's rows beside a call's arguments. */
export function shapeOf({ config, driver }: Orm): unknown {
  const entities = allEntities(driver).map(
    ({ className, schema, tableName, discriminatorValue, orderBy, props }) => [
      [className, schema, tableName, discriminatorValue, orderBy],
      props.map((prop): unknown => {
        const settings = Object.entries(prop)
          .filter(([, value]) => typeof value !== 'object')
          .map(([name, value]) => `${name} ${value}`);
        return [
          settings,
          prop.fieldNames,
          prop.where,
          prop.orderBy,
          prop.customType && String(prop.customType.constructor),
        ];
      }),
    ],
  );
  const options = (
    ['timezone', 'forceUtcTimezone', 'loadStrategy', 'populateWhere', 'serialization'] as const
  ).map((name) => config.get(name));
  return [
    VERSION,
    options,
    entities
      .map((entity) => inspect(entity, { depth: 8, maxArrayLength: null, maxStringLength: null }))
      .sort(),
  ];
}

export function findEntity(driver: Driver, entity: unknown): EntityMetadata | undefined {
  return driver.getMetadata().find(entity as never);
}

/** The default hook returns its argument. */
export function rewritesQueries(config: Configuration): boolean {
  return !/^\(?(\w+)\)?\s*=>\s*\1$/.test(String(config.get('onQuery')));
}

/** Whether each use of a connection begins by resetting it to the ambient entity manager's session context. */
export function resetsSession(config: Configuration): boolean {
  return config.get('sessionContext') === 'connection';
}

/** The session context that the reads of `em` run under. */
export function sessionContextOf(config: Configuration, em: Manager | undefined): object | undefined {
  const owner = resetsSession(config)
    ? (config.get('context')(config.get('contextName')) as Manager | undefined)
    : em;
  return owner?.getSessionContext?.();
}

/** Whether a transaction is only there to carry the session context of a single call. */
export function isSessionCarrier(options: Record<string, unknown> | undefined): boolean {
  return options?.sessionContext !== undefined && !options.eventBroadcaster && !options.ctx;
}

/** Gives every entity manager of the ORM, forks included, the class that `extend` derives from its own. */
export function extendManagers(orm: Orm, extend: (base: new () => Manager) => new () => Manager): void {
  let extended: (new () => Manager) | undefined;
  const adopt = (em: Manager): Manager => {
    const base = em.constructor as new () => Manager;
    extended ??= Object.defineProperty(extend(base), 'name', { value: base.name });
    return Object.setPrototypeOf(em, extended.prototype as object) as Manager;
  };
  const create = orm.driver.createEntityManager.bind(orm.driver);
  orm.driver.createEntityManager = (useContext) => adopt(create(useContext));
  if (orm.em) adopt(orm.em);
}

/** Turns MikroORM's own result caching off for a class of entity managers. */
export function disableResultCache(prototype: object): void {
  const nothing = (): undefined => undefined;
  Object.assign(prototype, { cacheKey: nothing, tryCache: nothing, storeCache: nothing });
}

interface Builder {
  driver: Driver;
  em?: Manager;
  context?: unknown;
  type?: string;
  state: { cache?: CacheOption; lockMode?: number };
  mainAlias: { entityName: unknown };
  execute: (this: Builder, ...args: unknown[]) => Promise<unknown>;
  getResultList: Builder['execute'];
}

type Interceptor = (query: BuiltQuery, proceed: () => Promise<unknown>) => Promise<unknown>;

/**
 * Intercepts every query builder: `execute` runs its statement, and `getResultList` turns the rows into entities.
 * A builder clones itself, so only its class will do.
 */
export function interceptBuilders(interceptors: Record<'execute' | 'getResultList', Interceptor>): void {
  const prototype = QueryBuilder.prototype as unknown as Builder;
  for (const name of ['execute', 'getResultList'] as const) {
    const inherited = prototype[name];
    prototype[name] = async function (...args) {
      const { driver, em, context: ctx, type = 'SELECT', state } = this;
      const isRead = (type === 'SELECT' || type === 'COUNT') && args[0] !== 'run';
      const options = { cache: state.cache, lockMode: state.lockMode, ctx };
      return interceptors[name]({ driver, em, entity: this.mainAlias.entityName, isRead, options }, () =>
        inherited.apply(this, args),
      );
    };
  }
}
