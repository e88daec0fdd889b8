import { afterEach } from '@jest/globals';
import { createCache } from '../../src/index.ts';
import { fakeClock } from './clock.ts';
import { checkInvariants } from './invariants.ts';

const caches = [];

afterEach(async () => {
  for (const cache of caches.splice(0)) await checkInvariants(cache);
});

/** A cache on a fake clock, with its evictions and errors recorded. */
export function valueCache(options = {}) {
  const clock = fakeClock();
  const cache = createCache({ clock, ...options });
  const [evictions, errors] = [[], []];
  cache.on('eviction', ({ key, reason }) => evictions.push(`${key} ${reason}`));
  cache.on('error', (error) => errors.push(error));
  caches.push(cache);
  const present = async (...keys) =>
    (await Promise.all(keys.map(async (key) => ((await cache.has(key)) ? [key] : [])))).flat();
  return { cache, clock, evictions, errors, present };
}

/** A loader that returns 1, 2, 3… */
export function counter() {
  let calls = 0;
  return () => ++calls;
}
