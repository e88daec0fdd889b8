import { CacheError } from '../cache-error.ts';
import { kindOf } from './value-kind.ts';

/** Deeper values are refused. A cycle ends here too. */
const MAX_DEPTH = 256;

/** Bytes on V8's 64-bit heap. The memory benchmark checks the sum against the real heap. */
const SLOT = 8;
const BOXED = 16;
const OBJECT = 24;
const ARRAY = 48;
const DATE = 112;
const BYTES = 200;
const COLLECTION = 200;
const TWO_BYTE_TEXT = /[^\0-\xff]/;

/** Unwinds the walk and collects the path on the way up, so that accepted values pay nothing for paths. */
class Refusal extends Error {
  readonly path: string[] = [];
}

/** The heap bytes of a string. */
export function measureText(text: string): number {
  return BOXED + ((text.length * (TWO_BYTE_TEXT.test(text) ? 2 : 1) + 7) & ~7);
}

/**
 * Estimates the heap bytes of a copy of `value`, and stops counting soon after `limit`.
 *
 * @throws CacheError `UNCOPYABLE_VALUE`, with the path of the part that cannot be copied.
 */
export function measure(value: unknown, limit: number): number {
  try {
    return sizeOf(value, limit, 0);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const path = error.path.reverse().slice(0, 12).join('') + (error.path.length > 12 ? '…' : '');
    throw new CacheError(
      'UNCOPYABLE_VALUE',
      `value${path} cannot be cached: it is ${error.message}. Convert it to plain data first.`,
    );
  }
}

function sizeOf(value: unknown, limit: number, depth: number): number {
  switch (typeof value) {
    case 'string':
      return measureText(value);
    case 'number':
      return (value | 0) === value ? 0 : BOXED;
    case 'bigint':
      return BOXED + SLOT;
    case 'function':
    case 'symbol':
      throw new Refusal(`a ${typeof value}`);
    case 'object':
      return value === null ? 0 : sizeOfObject(value, limit, depth + 1);
    default:
      return 0;
  }
}

function sizeOfObject(value: object, limit: number, depth: number): number {
  if (depth > MAX_DEPTH) throw new Refusal(`circular, or nested more than ${MAX_DEPTH} levels deep`);
  switch (kindOf(value)) {
    case 'array':
      return ARRAY + sizeOfMembers(value as unknown[], undefined, limit, depth);
    case 'plain':
    case 'instance':
      return OBJECT + sizeOfMembers(Object.values(value), value, limit, depth);
    case 'map':
    case 'set':
      return COLLECTION + sizeOfMembers([...(value as Iterable<unknown>)], undefined, limit, depth);
    case 'date':
      return DATE;
    case 'bytes':
    case 'buffer':
      return BYTES + (value as ArrayBuffer).byteLength;
    case 'decimal':
    case 'regexp':
    case 'url':
      return COLLECTION;
    case null:
      throw new Refusal(`an instance of ${value.constructor?.name}, which has state that a copy would lose`);
  }
}

function sizeOfMembers(members: unknown[], owner: object | undefined, limit: number, depth: number): number {
  let size = SLOT * members.length;
  let index = 0;
  try {
    for (; index < members.length && size <= limit; index++)
      size += sizeOf(members[index], limit - size, depth);
  } catch (error) {
    if (error instanceof Refusal) error.path.push(owner ? `.${Object.keys(owner)[index]}` : `[${index}]`);
    throw error;
  }
  return size;
}
