/*
 * A computed value's loader gets its entities through an identity map, which other code shares. An entity from there
 * may be old or edited, and its row may be no dependency of the value. So each entity is credited to the loader that
 * hydrated it. A value inherits from the loaders of all entities that it may have been computed from, and is not
 * stored if one of them has no loader or has unflushed edits.
 */
import { Reference, Utils, wrap } from '@mikro-orm/core';
import type { LoadContext } from '../../../src/cache/loading/load-context.ts';
import type { LoadRecord } from '../../../src/cache/loading/load-record.ts';
import { interceptHydration, isEdited, type Manager, metadataOf } from '../internals/members.ts';

/** By entity or collection. Null for one that was loaded outside any loader. */
const loaderOf = new WeakMap<object, LoadRecord | null>();
const usedBy = new WeakMap<LoadRecord, Set<object>>();
/** By entity, the entity manager that hydrated it. */
const hydratorOf = new WeakMap<object, Manager>();
const watched = new WeakSet<Manager>();

/** Runs a read that returns entities. */
export function guardIdentityMap<T>(context: LoadContext, em: Manager, read: () => Promise<T>): Promise<T> {
  const { record } = context;
  if (!record?.isComputed) return read();
  watch(context, em);
  return read().then((result) => {
    for (const part of loadedIn(result)) {
      if (Utils.isCollection(part)) credit(part, record);
      use(record, part);
    }
    return result;
  });
}

/** Runs a call that returns one entity with no read. It may be one that the identity map already holds. */
export function guardLookup<T>(context: LoadContext, em: Manager, lookUp: () => T): T {
  const { record } = context;
  if (!record?.isComputed) return lookUp();
  watch(context, em);
  const found = lookUp();
  guardFromMemory(context, found);
  return found;
}

/** Notes an entity, reference or collection that a loader gets from memory. */
export function guardFromMemory({ record }: LoadContext, value: unknown): void {
  if (!record?.isComputed) return;
  for (const part of loadedAmong([value])) use(record, part);
}

function watch(context: LoadContext, em: Manager): void {
  if (watched.has(em)) return;
  watched.add(em);
  for (const entity of loadedAmong([...em.getUnitOfWork(false).getIdentityMap()])) credit(entity, null);
  interceptHydration(em, (entity) => {
    const record = context.record?.isComputed ? context.record : null;
    credit(entity, record);
    hydratorOf.set(entity, em);
    // Also if it is not in the result: an edit may be what keeps it out.
    if (record) use(record, entity);
  });
}

function credit(part: object, loader: LoadRecord | null): void {
  if (!loaderOf.has(part)) loaderOf.set(part, loader);
}

function use(record: LoadRecord, part: object): void {
  const known = usedBy.get(record);
  if (known) {
    known.add(part);
    return;
  }
  const used = new Set([part]);
  usedBy.set(record, used);
  record.checkAtEnd(() => inheritOrRefuse(record, used));
}

function inheritOrRefuse(record: LoadRecord, used: ReadonlySet<object>): void {
  const loaders = new Set<LoadRecord>();
  for (const part of loadedIn([...used])) {
    const loader = loaderOf.get(part);
    if (!isTrusted(part, loader, used)) {
      record.refuse('identity-map');
      return;
    }
    if (loader && loader !== record) loaders.add(loader);
  }
  for (const loader of loaders) {
    if (loader.terms.namesTenant && !record.terms.namesTenant) record.refuse('tenant-not-in-key');
    record.usedLoad(loader);
  }
}

/** Whether an entity or collection is as some loader read it from the database. */
function isTrusted(part: object, loader: LoadRecord | null | undefined, used: ReadonlySet<object>): boolean {
  if (!Utils.isCollection(part)) return Boolean(loader) && !hasEdits(part);
  if (part.isDirty()) return false;
  // A collection that the loader did not ask for, and that a relation merely leads to, is judged by its items.
  return Boolean(loader) || !used.has(part);
}

function hasEdits(entity: object): boolean {
  const em = hydratorOf.get(entity);
  return !em || isEdited(em, entity);
}

/** The loaded entities and collections in a result, and those that their relations lead to. */
function loadedIn(result: unknown): Set<object> {
  const found = new Set(loadedAmong([result].flat()));
  for (const part of found) {
    const next = Utils.isCollection(part)
      ? part.getItems(false)
      : metadataOf(part).relations.map(({ name }): unknown => Reflect.get(part, name));
    for (const other of loadedAmong(next)) found.add(other);
  }
  return found;
}

function loadedAmong(values: readonly unknown[]): object[] {
  return values
    .map((value): unknown => (Reference.isReference(value) ? value.unwrap() : value))
    .filter((part): part is object =>
      Utils.isCollection(part) ? part.isInitialized() : Utils.isEntity(part) && wrap(part).isInitialized(),
    );
}
