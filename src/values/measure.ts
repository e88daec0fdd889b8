import { CacheError } from '../cache-error.ts';
import { TWO_BYTE_TEXT } from './detach.ts';
import { isFreezable } from './freeze.ts';
import { hashText } from './hash-text.ts';
import { kindOf } from './value-kind.ts';

/** Deeper values are refused. A cycle ends here too. */
const MAX_DEPTH = 256;

/** Bytes on V8's 64-bit heap. The memory benchmark checks the sum against the real heap. */
const SLOT = 8;
const BOXED = 16;
const OBJECT = 24;
const EMPTY_OBJECT = 56;
const ARRAY = 48;
const DATE = 112;
const BYTES = 200;
const COLLECTION = 200;
const GETTER = 200;
/** One key of a hash table, which is between a third and two thirds full. */
const HASHED_KEY = 64;
const SET_MEMBER = 24;
/** V8 makes a hidden class for each key of an object, unless another object has begun with the same keys. */
const HIDDEN_CLASS = 120;
const KEY_OF_CLASS = 40;

/** V8 keeps an object with more keys as a hash table: a copy from the first number on, parsed JSON from the second. */
const MAX_COPIED_KEYS = 1020;
const MAX_PARSED_KEYS = 127;
const INDEX = /^(0|[1-9]\d{0,8})$/;

/** The hidden classes and names behind one list of keys. */
export interface Classes {
  readonly bytes: number;
  /** What each object takes in addition, if V8 has no room to share the classes. */
  readonly unsharedBytes: number;
  objects: number;
}

/** What a value takes of the heap. */
export interface Measurement {
  /** Without its hidden classes. */
  readonly bytes: number;
  /** By the hash of their list of keys. Other values may share them. */
  readonly classes: ReadonlyMap<number, Classes>;
  readonly total: number;
}

/** Unwinds the walk and collects the path on the way up, so that accepted values pay nothing for paths. */
class Refusal extends Error {
  readonly path: string[] = [];
}

/** The heap bytes of a string. */
export function measureText(text: string): number {
  return BOXED + ((text.length * (TWO_BYTE_TEXT.test(text) ? 2 : 1) + 7) & ~7);
}

/**
 * Estimates the heap that `value` takes once it is copied, or frozen. It stops counting soon after `limit`.
 *
 * @throws CacheError `UNCOPYABLE_VALUE`, with the path of the part that cannot be copied.
 */
export function measure(value: unknown, limit: number, isToBeFrozen = false): Measurement {
  try {
    const walk = new Walk(limit, isToBeFrozen);
    walk.add(value, 0);
    return { bytes: walk.total - walk.classBytes, classes: walk.classes, total: walk.total };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const path = error.path.reverse().slice(0, 12).join('') + (error.path.length > 12 ? '…' : '');
    throw new CacheError(
      'UNCOPYABLE_VALUE',
      `value${path} cannot be cached: it is ${error.message}. Convert it to plain data first.`,
    );
  }
}

class Walk {
  total = 0;
  classBytes = 0;
  readonly classes = new Map<number, Classes>();
  /** The keys that were last counted at each depth. Most objects are rows with the keys of the row before. */
  readonly #last: ({ names: readonly string[]; classes: Classes } | undefined)[] = [];
  readonly #limit: number;
  readonly #isToBeFrozen: boolean;

  constructor(limit: number, isToBeFrozen: boolean) {
    this.#limit = limit;
    this.#isToBeFrozen = isToBeFrozen;
  }

  add(value: unknown, depth: number): void {
    if (typeof value === 'object' && value !== null) this.#addObject(value, depth + 1);
    else this.total += sizeOfPrimitive(value);
  }

  #addObject(value: object, depth: number): void {
    if (depth > MAX_DEPTH) throw new Refusal(`circular, or nested more than ${MAX_DEPTH} levels deep`);
    const kind = kindOf(value);
    if (kind === null)
      throw new Refusal(`an instance of ${value.constructor?.name}, which has state that a copy would lose`);
    if (this.#isToBeFrozen && !isFreezable(kind)) this.total += GETTER;
    switch (kind) {
      case 'array':
        this.total += ARRAY;
        return this.#addMembers(value as unknown[], undefined, depth);
      case 'plain':
      case 'instance':
        return this.#addFields(value, depth);
      case 'map':
      case 'set':
        // A map's members are pairs, which count for more than their room in its table.
        this.total += COLLECTION + (kind === 'set' ? SET_MEMBER * (value as Set<unknown>).size : 0);
        return this.#addMembers([...(value as Iterable<unknown>)], undefined, depth);
      case 'date':
        this.total += DATE;
        return;
      case 'bytes':
      case 'buffer':
        this.total += BYTES + (value as ArrayBuffer).byteLength;
        return;
      case 'decimal':
      case 'regexp':
      case 'url':
        this.total += COLLECTION + measureText((value as URL).toString());
    }
  }

  #addFields(value: object, depth: number): void {
    const keys = Object.keys(value);
    const fields = Object.values(value);
    // Keys that are whole numbers come first.
    let indexCount = 0;
    while (indexCount < keys.length && isIndex(keys[indexCount]!)) indexCount++;
    const names = indexCount === 0 ? keys : keys.slice(indexCount);
    this.total += names.length === 0 ? EMPTY_OBJECT : OBJECT;
    if (indexCount > 0) this.total += sizeOfIndexes(keys.slice(0, indexCount).map(Number));
    if (this.#isHashTable(names, fields))
      for (const name of names) this.total += HASHED_KEY + measureText(name);
    else this.#addClasses(names, depth);
    this.#addMembers(fields, keys, depth);
  }

  #isHashTable(names: readonly string[], fields: readonly unknown[]): boolean {
    if (!this.#isToBeFrozen) return names.length > MAX_COPIED_KEYS;
    const needsGetter = (field: unknown): boolean =>
      typeof field === 'object' && field !== null && !isFreezable(kindOf(field));
    return names.length > MAX_PARSED_KEYS || fields.some(needsGetter);
  }

  #addClasses(names: readonly string[], depth: number): void {
    let last = this.#last[depth];
    if (!last || !areEqual(last.names, names)) {
      last = { names, classes: this.#classesOf(names) };
      this.#last[depth] = last;
    }
    last.classes.objects++;
  }

  #classesOf(names: readonly string[]): Classes {
    const hash = hashText(names.join());
    const known = this.classes.get(hash);
    if (known) return known;
    // One more stands for the cache's own record of the list.
    const bytes = names.reduce((sum, name) => sum + HIDDEN_CLASS + measureText(name), HIDDEN_CLASS);
    const classes = { bytes, unsharedBytes: HIDDEN_CLASS + KEY_OF_CLASS * names.length, objects: 0 };
    this.classes.set(hash, classes);
    this.classBytes += bytes;
    this.total += bytes;
    return classes;
  }

  #addMembers(members: unknown[], keys: readonly string[] | undefined, depth: number): void {
    this.total += SLOT * members.length;
    let index = 0;
    try {
      for (; index < members.length && this.total <= this.#limit; index++) this.add(members[index], depth);
    } catch (error) {
      if (error instanceof Refusal) error.path.push(keys ? `.${keys[index]}` : `[${index}]`);
      throw error;
    }
  }
}

function isIndex(key: string): boolean {
  return key < ':' && INDEX.test(key);
}

function areEqual(a: readonly string[], b: readonly string[]): boolean {
  return a.length === b.length && a.every((name, index) => name === b[index]);
}

function sizeOfPrimitive(value: unknown): number {
  switch (typeof value) {
    case 'string':
      return measureText(value);
    case 'number':
      return (value | 0) === value ? 0 : BOXED;
    case 'bigint':
      return BOXED + SLOT * Math.ceil(value.toString(16).length / 16);
    case 'function':
    case 'symbol':
      throw new Refusal(`a ${typeof value}`);
    default:
      return 0;
  }
}

/**
 * V8 keeps keys that are whole numbers in an array with holes, so `{ 1000: true }` takes 12 KB. It changes to a hash
 * table after a gap of 1,024, or when a long array would be mostly holes.
 */
function sizeOfIndexes(ascending: readonly number[]): number {
  let capacity = 0;
  for (const [count, index] of ascending.entries()) {
    if (index < capacity) continue;
    const grown = index + (index >> 1) + 17;
    if (index - capacity >= 1024 || grown > Math.max(5000, 27 * count))
      return 2 * HASHED_KEY + HASHED_KEY * ascending.length;
    capacity = grown;
  }
  return SLOT * (capacity - ascending.length);
}
