/*
 * Inside a computed value's loader, an entity that something else has loaded may be old or edited, and its rows are
 * no dependency of the value. A value that may have been computed from one is therefore not stored.
 */
import { Reference, Utils, wrap } from '@mikro-orm/core';
import type { Engine } from '../../src/cache/engine.ts';
import type { Trace } from '../../src/cache/trace.ts';
import { interceptHydration, type Manager } from './internals.ts';

/** The entities and collections that each loader has loaded itself. */
const loadedByTrace = new WeakMap<Trace, WeakSet<object>>();

/** Runs a read that returns entities. */
export function guardIdentityMap<T>(engine: Engine, em: Manager, read: () => Promise<T>): Promise<T> {
  const { trace } = engine;
  if (!trace?.isComputed) return read();

  const own = loadedByTrace.get(trace) ?? new WeakSet();
  loadedByTrace.set(trace, own);
  // Loaders that run side by side may share an entity manager, so only the context tells whose an entity is.
  interceptHydration(em, (entity) => engine.trace && loadedByTrace.get(engine.trace)?.add(entity));
  const work = em.getUnitOfWork(false);
  const held = [...work.getIdentityMap(), ...work.getPersistStack()];
  const foreign = new Set(held.filter((entity) => !own.has(entity) && wrap(entity).isInitialized()));
  return read().then((result) => {
    for (const part of loadedIn(result)) {
      if (Utils.isCollection(part)) own.add(part);
      else if (foreign.has(part) || !own.has(part)) trace.spoil('identity-map');
    }
    return result;
  });
}

/** Checks an entity, reference or collection that a loader gets from memory, with no read. */
export function guardHeld({ trace }: Engine, held: unknown): void {
  if (!trace?.isComputed) return;
  const own = loadedByTrace.get(trace);
  for (const part of loadedIn(held)) if (!own?.has(part)) trace.spoil('identity-map');
}

/** The loaded entities and collections in a result, and those that their relations lead to. */
function loadedIn(result: unknown): Set<object> {
  const found = new Set<object>();
  const add = (value: unknown): void => {
    if (Array.isArray(value)) return value.forEach(add);
    const part: unknown = Reference.isReference(value) ? value.unwrap() : value;
    if (Utils.isCollection(part) ? part.isInitialized() : Utils.isEntity(part) && wrap(part).isInitialized())
      found.add(part as object);
  };
  add(result);
  for (const part of found) {
    if (Utils.isCollection(part)) add(part.getItems(false));
    else for (const { name } of wrap(part, true).__meta.relations) add(Reflect.get(part, name));
  }
  return found;
}
