import { digest, encodeKey } from './encode-key.ts';
import { presentKeys } from './is-copyable.ts';
import { kindOf } from './value-kind.ts';

/**
 * Text that is equal for two results with the same rows, of the same classes. Without `ORDER BY`, PostgreSQL may
 * return them in another order each time, so that counts only if it `keepsOrder`.
 */
export function fingerprintRows(value: unknown, keepsOrder = false): string {
  if (typeof value !== 'object' || value === null) return `${typeof value} ${digest(String(value))}`;
  switch (kindOf(value)) {
    case 'array': {
      const items = (value as unknown[]).map((item) => fingerprintRows(item, keepsOrder));
      const areRows = (value as unknown[]).every((item) => typeof item === 'object');
      return digest(`[${(areRows && !keepsOrder ? items.sort() : items).join()}`);
    }
    case 'plain':
    case 'instance':
      return digest(JSON.stringify([classOf(value), propertiesOf(value, keepsOrder)]));
    case 'map':
    case 'set':
      return `${classOf(value)} ${fingerprintRows([...(value as Iterable<unknown>)], keepsOrder)}`;
    case 'bytes': {
      const { buffer, byteOffset, byteLength } = value as Uint8Array;
      return `${classOf(value)} ${digest(Buffer.from(buffer, byteOffset, byteLength).toString('latin1'))}`;
    }
    case 'url':
      return (value as URL).href;
    default:
      return encodeKey(value) ?? '';
  }
}

function classOf(value: object): string | undefined {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype?.constructor?.name;
}

/** Hidden properties and symbol keys count too: an ORM may keep in them which entity a row is. */
function propertiesOf(value: object, keepsOrder: boolean): unknown[] {
  return presentKeys(value).map((key) => [
    typeof key,
    String(key),
    Object.prototype.propertyIsEnumerable.call(value, key),
    fingerprintRows(Reflect.get(value, key), keepsOrder),
  ]);
}
