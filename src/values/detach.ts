import { kindOf } from './value-kind.ts';

/** V8 makes shorter strings by copying their characters. */
const MIN_DEPENDENT_LENGTH = 13;
/** Up to this length, the width of its characters is not worth the slower copy through a Buffer. */
const MAX_JOINED_LENGTH = 64;

export const TWO_BYTE_TEXT = /[^\0-\xff]/;

/**
 * An equal string that keeps no other alive. To V8, the result of `slice` or of a match is a view of its whole parent,
 * and that of `+` is a tree of its parts. Both take two bytes a character if any part of their sources did.
 */
export function detachText(text: string): string {
  if (text.length < MIN_DEPENDENT_LENGTH) return text;
  if (text.length <= MAX_JOINED_LENGTH) return [text[0], text.slice(1)].join('');
  const encoding = TWO_BYTE_TEXT.test(text) ? 'utf16le' : 'latin1';
  return Buffer.from(text, encoding).toString(encoding);
}

/** Detaches every string in a private copy, in place where it can. */
export function detach(value: unknown): unknown {
  if (typeof value === 'string') return detachText(value);
  if (typeof value !== 'object' || value === null) return value;
  switch (kindOf(value)) {
    case 'array':
      (value as unknown[]).forEach((item, index, items) => {
        items[index] = detach(item);
      });
      return value;
    case 'plain':
    case 'instance':
      detachFields(value as Record<string, unknown>);
      return value;
    case 'map':
      return new Map(detach([...(value as Map<unknown, unknown>)]) as [unknown, unknown][]);
    case 'set':
      return new Set(detach([...(value as Set<unknown>)]) as unknown[]);
    default:
      return value;
  }
}

function detachFields(fields: Record<string, unknown>): void {
  for (const key of Object.keys(fields)) {
    const field = fields[key];
    if (typeof field === 'string' || typeof field === 'object') fields[key] = detach(field);
  }
}
