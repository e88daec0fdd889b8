import { Reference, Utils, wrap } from '@mikro-orm/core';
import type { Engine } from '../../src/cache/engine.ts';
import type { Trace } from '../../src/cache/trace.ts';
import type { Manager } from './internals.ts';

const loadedByTrace = new WeakMap<Trace, WeakSet<object>>();

/**
 * Runs a read that returns entities. Inside a computed value's loader, an entity that the entity manager already
 * had may be old, edited, or returned without any SQL, so a value computed from one is not stored.
 */
export function guardIdentityMap<T>(engine: Engine, em: Manager, read: () => Promise<T>): Promise<T> {
  const { trace } = engine;
  if (!trace?.isComputed) return read();

  const own = loadedByTrace.get(trace) ?? new WeakSet();
  loadedByTrace.set(trace, own);
  const work = em.getUnitOfWork(false);
  const held = [...work.getIdentityMap(), ...work.getPersistStack()];
  const foreign = new Set(held.filter((entity) => !own.has(entity) && wrap(entity).isInitialized()));
  return read().then((result) => {
    for (const entity of entitiesIn(result)) {
      if (foreign.has(entity)) trace.spoil('identity-map');
      own.add(entity);
    }
    return result;
  });
}

/** The loaded entities in a result, and those that their relations lead to. */
function entitiesIn(result: unknown): Set<object> {
  const found = new Set<object>();
  const add = (value: unknown): void => {
    if (Array.isArray(value)) return value.forEach(add);
    if (Utils.isCollection(value))
      return value.isInitialized() ? value.getItems(false).forEach(add) : undefined;
    const entity: unknown = Reference.isReference(value) ? value.unwrap() : value;
    if (Utils.isEntity<object>(entity) && wrap(entity).isInitialized()) found.add(entity);
  };
  add(result);
  for (const entity of found) {
    for (const { name } of wrap(entity, true).__meta.relations) add(Reflect.get(entity, name));
  }
  return found;
}
