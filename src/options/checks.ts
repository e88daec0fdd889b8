import { inspect } from 'node:util';
import { distance } from 'fastest-levenshtein';
import { CacheError } from '../cache-error.ts';

/** The error for an option at `path` whose value is not what was `expected`. */
export function invalidOption(path: string, value: unknown, expected: string): CacheError {
  const shown = inspect(value, { depth: -1, maxStringLength: 60, breakLength: Infinity });
  return new CacheError('INVALID_OPTION', `${path} must be ${expected}, but is ${shown}.`);
}

/** The candidate that `name` is most likely a misspelling of, if any is within `maxDistance` edits. */
export function nearestName(
  name: string,
  candidates: Iterable<string>,
  maxDistance: number,
): string | undefined {
  let nearest: string | undefined;
  let limit = maxDistance;
  for (const candidate of candidates) {
    const edits = distance(name.slice(0, 100).toLowerCase(), candidate.toLowerCase());
    if (edits <= limit) [nearest, limit] = [candidate, edits - 1];
  }
  return nearest;
}

/** Checks that `value` is an object, and that it has no option beside the `known` ones. */
export function checkOptions(
  path: string,
  value: unknown,
  known?: readonly string[],
): Record<string, unknown> {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    throw invalidOption(path, value, 'an object');
  }
  for (const name in value) {
    if (!known || known.includes(name)) continue;
    const nearest = nearestName(name, known, Math.max(2, name.length / 2));
    const hint = nearest === undefined ? '' : ` Did you mean "${nearest}"?`;
    throw new CacheError(
      'INVALID_OPTION',
      `${path} has no option ${JSON.stringify(name)}.${hint} The options are ${known.join(', ')}.`,
    );
  }
  return value as Record<string, unknown>;
}

/** Reads one of the `choices`, in any letter case. */
export function parseChoice<T extends string>(path: string, value: unknown, choices: readonly T[]): T {
  const choice = choices.find((name) => typeof value === 'string' && name === value.trim().toLowerCase());
  if (choice === undefined)
    throw invalidOption(path, value, `one of ${choices.map((c) => `'${c}'`).join(', ')}`);
  return choice;
}

/** Reads a boolean, also as an environment variable spells it. */
export function parseFlag(path: string, value: unknown): boolean {
  const text = ['boolean', 'number', 'string'].includes(typeof value) ? String(value).trim() : '';
  if (/^(true|1|yes|on)$/i.test(text)) return true;
  if (/^(false|0|no|off)$/i.test(text)) return false;
  throw invalidOption(path, value, 'true or false');
}

/** Reads a share between 0 and 1. */
export function parseShare(path: string, value: unknown): number {
  const share = typeof value === 'string' && value.trim() !== '' ? Number(value) : value;
  if (typeof share === 'number' && share >= 0 && share <= 1) return share;
  throw invalidOption(path, value, 'a number from 0 to 1');
}

/** Reads a list of names. A single name stands for a list of one. */
export function parseNames(path: string, value: unknown): string[] {
  const names: unknown[] = Array.isArray(value) ? value : [value];
  if (names.every((name) => typeof name === 'string' && name !== '')) return [...names] as string[];
  throw invalidOption(path, value, 'a list of non-empty strings');
}

/** Checks that `value` is a function. */
export function checkFunction<T>(path: string, value: T): T {
  if (typeof value !== 'function') throw invalidOption(path, value, 'a function');
  return value;
}

/** Applies `parse` unless the option was left out. */
export function optional<T>(
  path: string,
  value: unknown,
  parse: (path: string, value: unknown) => T,
): T | undefined {
  return value === undefined ? undefined : parse(path, value);
}
