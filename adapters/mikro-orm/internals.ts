/* Everything that this adapter knows of MikroORM beyond its public interface, in versions 6.6 and 7, but for its connections. */
import { inspect } from 'node:util';
import {
  type Configuration,
  type EntityMetadata,
  type MetadataStorage,
  type MikroORM,
  Utils,
  wrap,
} from '@mikro-orm/core';
import { QueryBuilder } from '@mikro-orm/postgresql';
import { CacheError } from '../../src/cache-error.ts';
import { type Abortable, checkConnection, type Connection } from './connection-internals.ts';

/** MikroORM's own spellings of a cache option. */
export type CacheOption = boolean | number | [key: string, expiration: number] | undefined;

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
  fork(options?: { keepTransactionContext?: boolean; disableContextResolution?: boolean }): Manager;
  getContext(validate?: boolean): Manager;
  getTransactionContext(): unknown;
  getSessionContext?(): object | undefined;
  getUnitOfWork(useContext?: boolean): {
    getIdentityMap(): Iterable<object>;
    getPersistStack(): ReadonlySet<object>;
    getRemoveStack(): ReadonlySet<object>;
  };
  getEntityFactory(): { create(entity: unknown, data: unknown, options?: { initialized?: boolean }): object };
  getEventManager(): { hasListeners(event: 'onInit' | 'onLoad', meta: EntityMetadata): boolean };
  getFilterParams(name: string): unknown;
  tryFlush(entity: unknown, options: ReadOptions): Promise<void>;
  applyFilters(
    entity: unknown,
    where: object,
    filters: unknown,
    type: 'read',
    options: ReadOptions,
  ): Promise<unknown>;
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
const IS_VERSION_6 = VERSION.startsWith('6.');

/** Version 6 registers extensions last, after it has created the entity manager and connected. */
export function registersExtensionsFirst(): boolean {
  return !IS_VERSION_6;
}

/** Checks at start-up that the version and the database are supported. */
export function checkOrm(candidate: MikroORM): Orm {
  const orm = candidate as unknown as Orm;
  if (!/^(6\.([6-9]|\d\d)|7)\./.test(VERSION)) {
    throw new CacheError('UNSUPPORTED', `MikroORM ${VERSION} is not supported. Use MikroORM 6.6 or 7.`);
  }
  checkConnection(orm.driver.connection, orm.config, orm.driver.constructor.name);
  return orm;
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

/** How MikroORM's internal methods want an entity named. Given a class, version 6 silently skips its filters. */
export function entityNameOf(meta: EntityMetadata): unknown {
  return IS_VERSION_6 ? meta.className : meta.class;
}

/** Version 6 names a raw fragment by a text with a serial number, which no later read would match. */
export function hasNumberedFragments(clause: unknown): boolean {
  if (!IS_VERSION_6 || !(Array.isArray(clause) || Utils.isPlainObject(clause))) return false;
  return Object.entries(clause).some(
    ([name, value]) => name.startsWith('[raw]') || hasNumberedFragments(value),
  );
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

/** Tells `onHydrated` of each entity that `em` makes from a row from now on. */
export function interceptHydration(em: Manager, onHydrated: (entity: object) => unknown): void {
  const factory = em.getEntityFactory();
  const create = factory.create.bind(factory);
  factory.create = (name, data, options) => {
    const entity = create(name, data, options);
    if (options?.initialized !== false) onHydrated(entity);
    return entity;
  };
}

/** Whether an entity's columns differ from what was last read or flushed. */
export function isEdited(entity: object): boolean {
  const { __meta: meta, __originalEntityData: original, __em: em } = wrap(entity, true);
  const comparator = em?.getComparator();
  if (!original || !comparator) return false;
  return !comparator.matching(entityNameOf(meta) as never, original, comparator.prepareEntity(entity));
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
  /** Version 6 has the two fields below instead. */
  state?: { cache?: CacheOption; lockMode?: number };
  _cache?: CacheOption;
  lockMode?: number;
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
      const {
        driver,
        em,
        context: ctx,
        type = 'SELECT',
        state = { cache: this._cache, lockMode: this.lockMode },
      } = this;
      const isRead = (type === 'SELECT' || type === 'COUNT') && args[0] !== 'run';
      const options = { cache: state.cache, lockMode: state.lockMode, ctx };
      return interceptors[name]({ driver, em, entity: this.mainAlias.entityName, isRead, options }, () =>
        inherited.apply(this, args),
      );
    };
  }
}
