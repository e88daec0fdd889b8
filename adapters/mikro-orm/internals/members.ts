/*
 * What this adapter knows of MikroORM beyond its public interface, in versions 6.6 and 7. Connections and query
 * builders have files of their own. `prove-internals.ts` tries the members out at start-up.
 */
import {
  type Configuration,
  type EntityComparator,
  type EntityMetadata,
  type MetadataStorage,
  type MikroORM,
  Utils,
  wrap,
} from '@mikro-orm/core';
import { CacheError } from '../../../src/cache-error.ts';
import { type Abortable, checkConnection, type Connection } from './connection-members.ts';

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
  readonly config: Configuration;
  /** Set for the ORM's own, and for no fork. */
  readonly global: boolean;
  readonly schema: string | undefined;
  /** The signal that the entity manager was forked with. */
  readonly signal?: AbortSignal;
  find(entity: unknown, where: unknown, options?: ReadOptions): Promise<object[]>;
  findOne(entity: unknown, where: unknown, options?: ReadOptions): Promise<object | null>;
  fork(options?: {
    keepTransactionContext?: boolean;
    disableContextResolution?: boolean;
    signal?: AbortSignal;
  }): Manager;
  getDriver(): Driver;
  getContext(validate?: boolean): Manager;
  getTransactionContext(): unknown;
  getSessionContext?(): object | undefined;
  getComparator(): EntityComparator;
  getUnitOfWork(useContext?: boolean): {
    getIdentityMap(): Iterable<object>;
    getOriginalEntityData(entity: object): object | undefined;
    getPersistStack(): ReadonlySet<object>;
    getRemoveStack(): ReadonlySet<object>;
  };
  getEntityFactory(): { create(entity: unknown, data: unknown, options?: { initialized?: boolean }): object };
  getEventManager(): { hasListeners(event: 'onInit' | 'onLoad', meta: EntityMetadata): boolean };
  getFilterParams(name: string): unknown;
  addFilter(...args: unknown[]): void;
  tryFlush(entity: unknown, options: ReadOptions): Promise<void>;
  applyFilters(
    entity: unknown,
    where: object,
    filters: unknown,
    type: 'read',
    options?: ReadOptions,
  ): Promise<unknown>;
}

export type ManagerClass = new () => Manager;

export interface Driver {
  readonly replicas: readonly Connection[];
  getConnection(type: 'write'): Connection;
  find(entity: unknown, where: unknown, options?: ReadOptions): Promise<unknown>;
  count(entity: unknown, where: unknown, options?: ReadOptions): Promise<unknown>;
  createEntityManager(useContext?: boolean): Manager;
  getMetadata(): MetadataStorage;
  convertException(error: unknown): Error;
}

export interface Orm {
  readonly config: Configuration;
  readonly driver: Driver;
  readonly em?: Manager;
  discoverEntity(...args: unknown[]): unknown;
}

export const VERSION = Utils.getORMVersion();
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
  checkConnection(orm.driver.getConnection('write'), orm.config, orm.driver.constructor.name);
  return orm;
}

export function allEntities(driver: Driver): EntityMetadata[] {
  // There is no metadata before discovery.
  const all: unknown = driver.getMetadata()?.getAll() ?? {};
  return (all instanceof Map ? [...all.values()] : Object.values(all as object)) as EntityMetadata[];
}

export function findEntity(driver: Driver, entity: unknown): EntityMetadata | undefined {
  return driver.getMetadata().find(entity as never);
}

/** How MikroORM's internal methods want an entity named. Given a class, version 6 silently skips its filters. */
export function entityNameOf(meta: EntityMetadata): unknown {
  return IS_VERSION_6 ? meta.className : meta.class;
}

/** Adds a filter without parameters that is off by default. Version 6 takes its parts one by one. */
export function addOptionalFilter(em: Manager, name: string, cond: () => object): void {
  const options = { args: false, default: false };
  if (IS_VERSION_6) em.addFilter(name, cond, undefined, options);
  else em.addFilter({ name, cond, ...options });
}

/** Version 6 names a raw fragment by a text with a serial number, which no later read would match. */
export function hasNumberedFragments(clause: unknown): boolean {
  if (!IS_VERSION_6 || !(Array.isArray(clause) || Utils.isPlainObject(clause))) return false;
  return Object.entries(clause).some(
    ([name, value]) => name.startsWith('[raw]') || hasNumberedFragments(value),
  );
}

/** A strict filter marks its condition with a hidden property, which changes a join and is part of no key. */
export function hasStrictFilter(clause: unknown): boolean {
  if (Array.isArray(clause)) return clause.some(hasStrictFilter);
  return Utils.isPlainObject(clause) && ('__strict' in clause || Object.values(clause).some(hasStrictFilter));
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

/** For a read under a session context: tells whether that is still its caller's. */
export function sessionCheckOf(
  config: Configuration,
  em: Manager | undefined,
  session: object | undefined,
): (() => boolean) | undefined {
  return session && (() => sessionContextOf(config, em) === session);
}

/** Whether the next read may flush. */
export function hasPendingWork(em: Manager): boolean {
  const work = em.getUnitOfWork(false);
  return work.getPersistStack().size + work.getRemoveStack().size > 0;
}

/** Whether a transaction is only there to carry the session context of a single call. */
export function isSessionCarrier(options: Record<string, unknown> | undefined): boolean {
  return options?.sessionContext !== undefined && !options.eventBroadcaster && !options.ctx;
}

/**
 * Gives every entity manager of the ORM, forks included, the class that `extend` derives from its own.
 *
 * @returns a function that makes an entity manager of the original class.
 */
export function extendManagers(orm: Orm, extend: (base: ManagerClass) => ManagerClass): () => Manager {
  let extended: ManagerClass | undefined;
  const adopt = (em: Manager): Manager => {
    const base = em.constructor as ManagerClass;
    extended ??= Object.defineProperty(extend(base), 'name', { value: base.name });
    return Object.setPrototypeOf(em, extended.prototype as object) as Manager;
  };
  const create = orm.driver.createEntityManager.bind(orm.driver);
  orm.driver.createEntityManager = (useContext) => adopt(create(useContext));
  if (orm.em) adopt(orm.em);
  return () => create(false);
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
export function isEdited(em: Manager, entity: object): boolean {
  const original = em.getUnitOfWork(false).getOriginalEntityData(entity);
  if (!original) return false;
  const comparator = em.getComparator();
  const name = entityNameOf(metadataOf(entity));
  return !comparator.matching(name as never, original, comparator.prepareEntity(entity));
}

export function metadataOf(entity: object): EntityMetadata {
  return wrap(entity, true).__meta;
}

/** The entity manager through which an entity loads its relations. */
export function managerOf(entity: object): Manager | undefined {
  return wrap(entity, true).__em as Manager | undefined;
}

/** Turns MikroORM's own result caching off for a class of entity managers. */
export function disableResultCache(prototype: object): void {
  const nothing = (): undefined => undefined;
  Object.assign(prototype, { cacheKey: nothing, tryCache: nothing, storeCache: nothing });
}
