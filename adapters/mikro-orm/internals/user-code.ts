/*
 * Tells MikroORM's own code in a mapping from the application's, which may act differently for each caller. Whatever is
 * not recognized counts as the application's.
 */
import {
  ArrayType,
  BaseEntity,
  type Configuration,
  type EntityMetadata,
  type EntityProperty,
  EntitySchema,
  ObjectHydrator,
  Type,
  types,
} from '@mikro-orm/core';

type Members = Record<string, unknown>;

const CONVERSIONS = ['convertToJSValue', 'convertToDatabaseValue', 'toJSON'];
const BUILT_IN_CONVERSIONS = new Set(
  [Type, ...Object.values(types)].flatMap(({ prototype }) =>
    CONVERSIONS.map((name) => (prototype as unknown as Members)[name]),
  ),
);

/** What MikroORM gives an array type for its items: `i => i` and `i => +i`. */
const PLAIN_ITEM = /^\(?(\w+)\)?\s*=>\s*\+?\1$/;

/** Whether the application has put a class of its own in the way of every entity that is read. */
export function hasUserReader(config: Configuration): boolean {
  return config.get('hydrator') !== ObjectHydrator || config.get('entityManager') !== undefined;
}

/** Whether the application's code runs while a row becomes an entity, or while that becomes a plain object. */
export function isShapedByUser(meta: EntityMetadata, seen = new Set<EntityMetadata>()): boolean {
  if (seen.has(meta)) return false;
  seen.add(meta);
  const prototypes = prototypesOf(meta);
  if (meta.forceConstructor || prototypes.some(serializesItself)) return true;
  return meta.props.some(
    (prop) =>
      Boolean(prop.serializer ?? prop.getterName) ||
      Boolean(prop.getter || prop.setter) ||
      prototypes.some((prototype) => hasGetter(prototype, prop.name)) ||
      hasUserType(prop) ||
      partsOf(prop).some((part) => isShapedByUser(part, seen)),
  );
}

/** Whether the application's code converts the property's values. */
export function hasUserType(prop: EntityProperty): boolean {
  const all = [prop.customType, ...(prop.customTypes ?? [])];
  return all.some((type) => type !== undefined && !isBuiltIn(type));
}

function isBuiltIn(type: object): boolean {
  if (!CONVERSIONS.every((name) => BUILT_IN_CONVERSIONS.has((type as Members)[name]))) return false;
  if (!(type instanceof ArrayType)) return true;
  const { toJsValue, toDbValue } = type as unknown as Members;
  if (PLAIN_ITEM.test(String(toJsValue)) && PLAIN_ITEM.test(String(toDbValue))) return true;
  // Version 7 hides the type of an `array: true` in a closure, so that only the declaration still shows it.
  const schema = type.meta && EntitySchema.REGISTRY.get(type.meta.class as never);
  const declared: unknown = type.prop && schema?.meta.properties[type.prop.name]?.type;
  const item: unknown = typeof declared === 'function' ? declared.prototype : declared;
  return item instanceof Type && !(item instanceof ArrayType) && isBuiltIn(item);
}

/** The embeddables in a property, or the entity whose key is part of its owner's key. */
function partsOf({ primary, targetMeta }: EntityProperty): EntityMetadata[] {
  if (!targetMeta || !(primary || targetMeta.embeddable)) return [];
  return [targetMeta, ...(targetMeta.polymorphs ?? [])];
}

function prototypesOf(meta: EntityMetadata): object[] {
  const chain: object[] = [];
  let prototype = meta.prototype as object | null | undefined;
  while (prototype && prototype !== BaseEntity.prototype) {
    chain.push(prototype);
    prototype = Object.getPrototypeOf(prototype) as object | null;
  }
  return chain;
}

/** MikroORM puts only setters on a prototype. */
function hasGetter(prototype: object, name: string): boolean {
  return Object.getOwnPropertyDescriptor(prototype, name)?.get !== undefined;
}

/**
 * MikroORM adds `__helper` to a prototype, and then a `toJSON` if there is none. Version 7 goes on to wrap every
 * method, after which only that order tells its `toJSON` from the class's.
 */
function serializesItself(prototype: object): boolean {
  const names = Object.getOwnPropertyNames(prototype);
  if (prototype instanceof BaseEntity && names.includes('toObject')) return true;
  if (!names.includes('toJSON')) return false;
  const toJSON = (prototype as Members).toJSON as () => unknown;
  if (!('__guarded' in toJSON)) return !String(toJSON).includes('EntityTransformer.toObject(this');
  return names.indexOf('toJSON') < names.indexOf('__helper');
}
