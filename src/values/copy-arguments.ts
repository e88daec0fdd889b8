import { copy } from './copy.ts';
import { encodeKey } from './encode-key.ts';
import { isPlainDate, kindOf } from './value-kind.ts';

/**
 * A copy of a call's arguments that the caller can no longer change. Instances are kept, since ORMs know some of
 * theirs by identity. It takes only values that `encodeKey` has accepted.
 */
export function copyArguments<T>(value: T): T {
  if (typeof value !== 'object' || value === null) return value;
  switch (kindOf(value)) {
    case 'array':
      return (value as unknown[]).map(copyArguments) as T;
    case 'plain': {
      const fields = { ...value };
      for (const name in fields) fields[name] = copyArguments(fields[name]);
      return fields;
    }
    case 'date':
      return copyDate(value as unknown as Date) as T;
    case 'bytes':
      return copy(value);
    default:
      return value;
  }
}

/** A date of a subclass is kept if its copy shows something else, as one with private fields does. */
function copyDate(date: Date): Date {
  const own = new Date(date.getTime());
  if (isPlainDate(date)) return own;
  Object.assign(own, copyArguments({ ...date }));
  Object.setPrototypeOf(own, Object.getPrototypeOf(date) as object);
  return encodeKey(own) === encodeKey(date) ? own : date;
}
