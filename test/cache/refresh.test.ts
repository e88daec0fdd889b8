import { expect, jest, test } from '@jest/globals';
import { counter, valueCache } from '../support/value-cache.ts';
import { deferred, settle } from '../support/wire.ts';

const fail = () => Promise.reject(new Error('down'));

test.each(['10s', 0.83])(
  'with refreshAhead %p, a late hit is served at once and reloads in the background',
  async (refreshAhead) => {
    const { cache, clock } = valueCache({ defaults: { ttl: '1m', refreshAhead } });
    const next = counter();
    const read = () => cache.getOrSet('key', next).finally(settle);
    expect(await read()).toBe(1);
    clock.advance('49s');
    expect([await read(), await read()]).toEqual([1, 1]);
    clock.advance('1s');
    expect([await read(), await read()]).toEqual([1, 2]);
    clock.advance('30s');
    expect([await read(), cache.stats().misses]).toEqual([2, 1]);
  },
);

test('a refresh that fails is reported, leaves the entry, and is not repeated on every hit', async () => {
  const { cache, clock, errors } = valueCache({ defaults: { ttl: '1m', refreshAhead: '20s' } });
  const failing = jest.fn(fail);
  await cache.set('key', 'old');
  clock.advance('40s');
  for (let round = 0; round < 3; round++)
    expect([await cache.getOrSet('key', failing), await settle()]).toEqual(['old', undefined]);
  expect([failing.mock.calls.length, errors.map(({ code }) => code)]).toEqual([1, ['REFRESH_FAILED']]);
});

test('an invalidation during a refresh ends the entry, and the refresh is not stored', async () => {
  const { cache, clock } = valueCache({ defaults: { ttl: '1m', refreshAhead: '20s', tags: ['tag'] } });
  const loaded = deferred();
  await cache.set('key', 'old');
  clock.advance('50s');
  await cache.getOrSet('key', () => loaded.promise);
  await cache.invalidate({ tags: ['tag'] });
  expect(await cache.getOrSet('key', () => 'new')).toBe('new');
  loaded.resolve('refreshed too early');
  await settle();
  expect(await cache.get('key')).toBe('new');
});

test('staleIfError serves an expired entry only while loading fails, and only for so long', async () => {
  const { cache, clock, errors } = valueCache({ defaults: { ttl: '1m', staleIfError: '1h' } });
  await cache.set('key', 'old');
  clock.advance('1h');
  expect([await cache.get('key'), await cache.getOrSet('key', fail)]).toEqual([undefined, 'old']);
  expect(await cache.getOrSet('page', () => cache.getOrSet('key', fail))).toBe('old');
  expect([await cache.has('page'), errors[0].cause.message]).toEqual([false, 'down']);
  expect(await cache.getOrSet('key', () => 'new')).toBe('new');
  clock.advance('61m');
  await expect(cache.getOrSet('key', fail)).rejects.toThrow('down');
});

test.each(['before', 'during'])(
  'staleIfError never serves an entry that was invalidated %s the failing load',
  async (moment) => {
    const { cache, clock } = valueCache({ defaults: { ttl: '1m', staleIfError: '1h', tags: ['tag'] } });
    const invalidate = () => cache.invalidate({ tags: ['tag'] });
    await cache.set('key', 'old');
    clock.advance('2m');
    if (moment === 'before') await invalidate();
    await expect(
      cache.getOrSet('key', moment === 'before' ? fail : () => invalidate().then(fail)),
    ).rejects.toThrow('down');
  },
);

test('reload replaces a live entry, and keeps it if the load fails', async () => {
  const { cache } = valueCache();
  await cache.set('key', 'old');
  await expect(cache.getOrSet('key', fail, { reload: true })).rejects.toThrow('down');
  expect([
    await cache.get('key'),
    await cache.getOrSet('key', () => 'new', { reload: true }),
    await cache.get('key'),
  ]).toEqual(['old', 'new', 'new']);
});

test('a reload whose result cannot be stored still ends the old entry', async () => {
  const { cache } = valueCache();
  await cache.set('key', 'old');
  await cache.getOrSet('key', () => undefined, { reload: true });
  expect(await cache.has('key')).toBe(false);
});

test('warm runs every read, four at a time', async () => {
  const { cache, present } = valueCache();
  const keys = [...'abcdefghij'];
  let [running, most] = [0, 0];
  const load = async () => {
    most = Math.max(most, ++running);
    await settle();
    return running--;
  };
  await cache.warm(keys.map((key) => () => cache.getOrSet(key, load)));
  expect([await present(...keys), most]).toEqual([keys, 4]);
  await expect(cache.warm([fail])).rejects.toThrow('down');
});
