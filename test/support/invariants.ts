import { expect } from '@jest/globals';

/** Closes the cache, and checks that its accounts were within bounds and come back to zero. */
export async function checkInvariants(cache) {
  const { size, maxSize } = cache.stats();
  expect(size).toBeLessThanOrEqual(maxSize);
  await cache.close();
  expect(cache.stats()).toMatchObject({ size: 0, entries: 0 });
}
