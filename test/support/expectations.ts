import { expect } from '@jest/globals';
import { sent } from './wire.ts';

/** The read sends no SQL. Returns its value. */
export async function hit(read) {
  const { value, statements } = await sent(read);
  expect(statements).toEqual([]);
  return value;
}

/** The read goes to the database. Returns its value. */
export async function miss(read) {
  const { value, statements } = await sent(read);
  expect(statements).not.toEqual([]);
  return value;
}

/** The read misses, and then hits with the same value, which is returned. */
export async function warm(read) {
  const loaded = await miss(read);
  expect(await hit(read)).toEqual(loaded);
  return loaded;
}

/** The read goes to the database every time, and is counted under `reason`. Returns its last value. */
export async function neverCached(cache, reason, read) {
  const before = cache.stats().bypasses[reason] ?? 0;
  await miss(read);
  const value = await miss(read);
  expect(cache.stats().bypasses).toMatchObject({ [reason]: expect.any(Number) });
  expect(cache.stats().bypasses[reason]).toBeGreaterThanOrEqual(before + 2);
  return value;
}

export const namesOf = (rows) => rows.map(({ name }) => name);
