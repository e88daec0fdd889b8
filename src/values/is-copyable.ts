import { kindOf } from './value-kind.ts';

/** As in `measure`. A cycle ends here too. */
const MAX_DEPTH = 256;

/**
 * Whether `copy` would reproduce everything about a value. It copies ordinary properties only, so that a hit stays
 * cheap. A getter, a symbol key, or a property that is hidden or read-only would be lost or changed.
 */
export function isCopyable(value: unknown, depth = 0): boolean {
  if (typeof value === 'function' || typeof value === 'symbol') return false;
  if (typeof value !== 'object' || value === null) return true;
  if (depth > MAX_DEPTH) return false;
  switch (kindOf(value)) {
    case 'plain':
    case 'instance':
      return Object.isExtensible(value) && areOrdinary(value, presentKeys(value), depth);
    case 'array': {
      // Indexes come first, so anything after `length` is a property that a copy would not have.
      const keys = Reflect.ownKeys(value);
      return keys.pop() === 'length' && Object.isExtensible(value) && areOrdinary(value, keys, depth);
    }
    case 'map':
    case 'set':
      return isBare(value) && isCopyable([...(value as Iterable<unknown>)], depth + 1);
    case 'date':
    case 'buffer':
      return isBare(value);
    case null:
      return false;
    default:
      return true;
  }
}

/**
 * An object's own keys, without those that are hidden and hold `undefined`. Some libraries remove a property that way,
 * because `delete` is slow. A copy that lacks it reads and serializes alike.
 */
export function presentKeys(owner: object): (string | symbol)[] {
  return Reflect.ownKeys(owner).filter((key) => {
    if (Object.prototype.propertyIsEnumerable.call(owner, key)) return true;
    const property = Object.getOwnPropertyDescriptor(owner, key)!;
    const masksInherited = key in Object(Object.getPrototypeOf(owner));
    return !('value' in property) || property.value !== undefined || masksInherited;
  });
}

function areOrdinary(owner: object, keys: readonly (string | symbol)[], depth: number): boolean {
  for (const key of keys) {
    const property = Object.getOwnPropertyDescriptor(owner, key)!;
    const isOrdinary = property.enumerable && property.writable && property.configurable;
    if (typeof key === 'symbol' || !isOrdinary || !isCopyable(property.value, depth + 1)) return false;
  }
  return true;
}

/** Whether a built-in has no subclass and no property of its own, since it is copied by its contents alone. */
function isBare(value: object): boolean {
  const parent = Object.getPrototypeOf(Object.getPrototypeOf(value)) as object;
  return Object.getPrototypeOf(parent) === null && Reflect.ownKeys(value).length === 0;
}
