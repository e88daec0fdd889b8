import { copy } from './copy.ts';
import { kindOf, type ValueKind } from './value-kind.ts';

/** `T` with every property and array read-only, at every depth. */
export type DeepReadonly<T> = T extends
  Date | Uint8Array | ((...args: never[]) => unknown) | { toFixed(): string }
  ? T
  : T extends object
    ? { readonly [Key in keyof T]: DeepReadonly<T[Key]> }
    : T;

/** `Object.freeze` does not stop `date.setTime()`, so shared dates get a prototype whose setters throw. */
const FROZEN_DATE = Object.create(Date.prototype) as object;
for (const name of Object.getOwnPropertyNames(Date.prototype).filter((key) => key.startsWith('set'))) {
  Object.defineProperty(FROZEN_DATE, name, {
    value(): never {
      throw new TypeError(
        `Cannot call ${name}() on the date of a read-only row. Copy it with new Date(date).`,
      );
    },
  });
}

/**
 * Makes a private value safe to share, in place. What cannot be frozen, such as bytes, is put behind a getter
 * that hands out a copy.
 */
export function freeze<T>(value: T): DeepReadonly<T> {
  if (typeof value === 'object' && value !== null && !Object.isFrozen(value)) {
    if (kindOf(value) === 'date') Object.setPrototypeOf(value, FROZEN_DATE);
    else for (const key of Object.keys(value)) freezeField(value as Record<string, unknown>, key);
    Object.freeze(value);
  }
  return value as DeepReadonly<T>;
}

function freezeField(owner: Record<string, unknown>, key: string): void {
  const field = owner[key];
  if (typeof field !== 'object' || field === null) return;
  const kind = kindOf(field);
  if (isFreezable(kind)) {
    freeze(field);
  } else if (kind !== null) {
    // A small Buffer is a view of Node's pool, and would keep all of that alive.
    Object.defineProperty(owner, key, { enumerable: true, get: copierOf(copy(field)) });
  }
}

/** Whether `Object.freeze` can protect an object of that kind. */
export function isFreezable(kind: ValueKind | null): boolean {
  return kind === 'plain' || kind === 'array' || kind === 'date' || kind === 'instance';
}

function copierOf(original: object): () => object {
  return () => copy(original);
}
