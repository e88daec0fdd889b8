import { digest, encodeKey } from './encode-key.ts';
import { kindOf } from './value-kind.ts';

/**
 * Text that is equal for two results with the same rows. The order of a list of rows does not count: without
 * `ORDER BY`, PostgreSQL may return them differently each time.
 */
export function fingerprintRows(value: unknown): string {
  if (typeof value !== 'object' || value === null) return `${typeof value} ${digest(String(value))}`;
  switch (kindOf(value)) {
    case 'array': {
      const items = (value as unknown[]).map(fingerprintRows);
      const areRows = (value as unknown[]).every((item) => typeof item === 'object');
      return digest(`[${(areRows ? items.sort() : items).join()}`);
    }
    case 'plain':
    case 'instance':
      return digest(
        JSON.stringify(Object.entries(value).map(([key, field]) => [key, fingerprintRows(field)])),
      );
    default:
      return encodeKey(value) ?? '';
  }
}
