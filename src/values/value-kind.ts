import { types } from 'node:util';

/** The kinds of object that the cache can copy. */
export type ValueKind =
  'plain' | 'array' | 'date' | 'bytes' | 'buffer' | 'decimal' | 'map' | 'set' | 'regexp' | 'url' | 'instance';

/** Private fields, as written and as compilers lower them, and built-ins with internal slots. */
const HIDDEN_STATE = /\.#[\w$]|\[native code\]|class_?private|__private(Get|Add)|\.(set|add)\(this\b/i;

const kindsByPrototype = new WeakMap<object, ValueKind | null>();

/**
 * Classifies an object, or returns null when no copy of it would be faithful.
 * It never uses `instanceof`: under Jest, objects come from more than one realm.
 */
export function kindOf(value: object): ValueKind | null {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === Object.prototype || prototype === null) return 'plain';
  let kind = kindsByPrototype.get(prototype);
  if (kind === undefined) {
    kind = classify(value, prototype);
    kindsByPrototype.set(prototype, kind);
  }
  return kind;
}

/** Whether a date is of no subclass and has no properties, so that its time says all about it. */
export function isPlainDate(date: Date): boolean {
  const parent = Object.getPrototypeOf(date.constructor.prototype) as object;
  return Object.getPrototypeOf(parent) === null && Object.keys(date).length === 0;
}

function classify(value: object, prototype: object): ValueKind | null {
  if (Array.isArray(value)) return 'array';
  if (types.isDate(value)) return 'date';
  if (types.isTypedArray(value)) return 'bytes';
  if (types.isArrayBuffer(value)) return 'buffer';
  if (types.isMap(value)) return 'map';
  if (types.isSet(value)) return 'set';
  if (types.isRegExp(value)) return 'regexp';
  const tag = Object.prototype.toString.call(value);
  if (tag === '[object Decimal]') return 'decimal';
  if (tag === '[object URL]') return 'url';
  if (Object.hasOwn(prototype, 'isPrototypeOf')) return 'plain';
  return isManaged(value) || hasHiddenState(prototype) ? null : 'instance';
}

/** A copy of a MikroORM entity would look managed, but belong to no unit of work. */
function isManaged(value: { __meta?: { embeddable?: boolean; virtual?: boolean } }): boolean {
  return '__helper' in value && !value.__meta?.embeddable && !value.__meta?.virtual;
}

function hasHiddenState(prototype: object): boolean {
  const parent = Object.getPrototypeOf(prototype) as object | null;
  if (parent === null) return false;
  const source = Object.hasOwn(prototype, 'constructor') ? String(prototype.constructor) : '[native code]';
  return HIDDEN_STATE.test(source) || hasHiddenState(parent);
}

/** The class of an ORM's decimals. */
export type DecimalClass = new (digits: string) => object;
