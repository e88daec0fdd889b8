import { Collection, Reference, wrap } from '@mikro-orm/core';
import type { Engine } from '../../src/cache/engine.ts';
import { guardHeld } from './identity-map-guard.ts';
import { integrationOf } from './integration-of.ts';

type Relation = Reference<object> | Collection<object>;
type Method = (this: Relation, options?: object | boolean, ...rest: unknown[]) => Promise<unknown>;

let isInstalled = false;

/** Makes a computed value depend on the relations that its loader loads lazily. Elsewhere they are left alone. */
export function traceLazyRelations(): void {
  if (isInstalled) return;
  isInstalled = true;
  // A dataloader's batch runs in the context of its first caller, and the others would learn no dependency.
  inLoaders(Reference.prototype, 'load', { dataloader: false }, guardHeld);
  inLoaders(Collection.prototype, 'init', { dataloader: false });
  inLoaders(Collection.prototype, 'load', {}, guardHeld);
  // A collection remembers its count, whoever asked for it.
  inLoaders(Collection.prototype, 'loadCount', { dataloader: false, refresh: true });
}

function inLoaders(
  prototype: object,
  name: string,
  forced: object,
  check?: (engine: Engine, relation: Relation) => void,
): void {
  const inherited = Reflect.get(prototype, name) as Method;
  const method: Method = function (options, ...rest) {
    const engine = engineOf(this);
    if (!engine?.trace?.isComputed) return inherited.call(this, options, ...rest);
    check?.(engine, this);
    return inherited.call(this, { ...(options as object), ...forced }, ...rest);
  };
  Reflect.set(prototype, name, method);
}

function engineOf(relation: Relation): Engine | undefined {
  const entity = relation instanceof Reference ? relation.unwrap() : relation.owner;
  const driver = wrap(entity, true).__em?.getDriver();
  return driver && integrationOf(driver)?.source.engine;
}
