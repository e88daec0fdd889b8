import { copy } from './copy.ts';
import { kindOf } from './value-kind.ts';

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
    case 'bytes':
      return copy(value);
    default:
      return value;
  }
}
