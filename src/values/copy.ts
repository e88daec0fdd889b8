import { kindOf } from './value-kind.ts';

type Fields = Record<string, unknown>;

/**
 * A deep copy with the same classes. This is the hot path of every hit: it does not look for cycles, and
 * passes on what `measure` would refuse as it is.
 */
export function copy<T>(value: T): T {
  return typeof value === 'object' && value !== null ? (copyObject(value) as T) : value;
}

function copyObject(value: object): unknown {
  if (Array.isArray(value)) return copyItems(value);
  switch (kindOf(value)) {
    case 'plain':
      return Object.getPrototypeOf(value) === null ? copyInstance(value) : copyFields(value);
    case 'date':
      return new Date((value as Date).getTime());
    case 'bytes':
      return Uint8Array.prototype.slice.call(value);
    case 'buffer':
      return (value as ArrayBuffer).slice(0);
    case 'map':
      return new Map(copyItems([...(value as Map<unknown, unknown>)]) as [unknown, unknown][]);
    case 'set':
      return new Set(copyItems([...(value as Set<unknown>)]));
    case 'decimal':
    case 'regexp':
    case 'url':
      return new (value.constructor as new (original: object) => object)(value);
    case null:
      return value;
    default:
      return copyInstance(value);
  }
}

function copyItems(original: readonly unknown[]): unknown[] {
  const items = original.slice();
  for (let index = 0; index < items.length; index++) {
    const item = items[index];
    if (typeof item === 'object' && item !== null) items[index] = copyObject(item);
  }
  return items;
}

/** Spreading defines own properties, so a key named `__proto__` stays data. */
function copyFields(original: object): Fields {
  const fields: Fields = { ...original };
  for (const key in fields) {
    const field = fields[key];
    if (typeof field === 'object' && field !== null) fields[key] = copyObject(field);
  }
  return fields;
}

function copyInstance(original: object): unknown {
  return Object.setPrototypeOf(copyFields(original), Object.getPrototypeOf(original) as object | null);
}
