import { afterEach, expect, jest, test } from '@jest/globals';
import { createCache } from '../../src/index.ts';
import { counter, valueCache } from '../support/value-cache.ts';
import { deferred, settle } from '../support/wire.ts';

afterEach(() => jest.useRealTimers());

test.each([null, 0, false, '', NaN])('%p is a value', async (value) => {
  const { cache } = valueCache();
  expect([await cache.has('key'), await cache.get('key')]).toEqual([false, undefined]);
  expect(await cache.set('key', value)).toBe(true);
  expect([await cache.has('key'), await cache.get('key'), await cache.getOrSet('key', () => 1)]).toEqual([
    true,
    value,
    value,
  ]);
  expect([await cache.delete('key'), await cache.delete('key'), await cache.has('key')]).toEqual([
    true,
    false,
    false,
  ]);
});

test('undefined is returned by a loader, and never stored', async () => {
  const { cache } = valueCache();
  expect([await cache.getOrSet('key', () => undefined), await cache.has('key')]).toEqual([undefined, false]);
  await expect(cache.set('key', undefined)).rejects.toThrow('Store null');
});

test('neither the value given nor a value returned is the one kept', async () => {
  const { cache } = valueCache();
  const given = { list: [1] };
  await cache.set('key', given);
  given.list.push(2);
  (await cache.get('key')).list.push(3);
  expect(await cache.get('key')).toEqual({ list: [1] });
});

test('a value that cannot be copied is refused with its path, and the old one stays', async () => {
  const { cache } = valueCache();
  await cache.set('key', 'old');
  const refusal = { code: 'UNCOPYABLE_VALUE', message: expect.stringContaining('value.user.save') };
  await expect(cache.set('key', { user: { save() {} } })).rejects.toMatchObject(refusal);
  await expect(cache.getOrSet('other', () => ({ user: { save() {} } }))).rejects.toMatchObject(refusal);
  expect(await cache.get('key')).toBe('old');
});

test('a value that is too large is not stored, and the old one does not stay in its place', async () => {
  const { cache } = valueCache({ maxSize: '10kb' });
  await cache.set('key', 'old');
  expect([await cache.set('key', 'x'.repeat(6000)), await cache.get('key')]).toEqual([false, undefined]);
  expect(cache.stats().bypasses).toEqual({ 'too-large': 1 });
});

test('add lets one of many concurrent calls win, and takes an expired entry for absent', async () => {
  const { cache, clock } = valueCache({ defaults: { staleIfError: '1h' } });
  const added = await Promise.all([1, 2, 3].map((value) => cache.add('key', value, { ttl: '1m' })));
  expect([added, await cache.get('key')]).toEqual([[true, false, false], 1]);
  clock.advance('1m');
  expect([await cache.add('key', 4), await cache.get('key')]).toEqual([true, 4]);
});

test('equal keys of two regions, scopes or caches never collide', async () => {
  let tenant;
  const [{ cache }, { cache: other }] = [valueCache({ scope: () => tenant }), valueCache()];
  const places = [
    [other, undefined, 'bc'],
    [cache, undefined, 'bc'],
    [cache.region('a'), undefined, 'bc'],
    [cache.region('ab'), undefined, 'c'],
    [cache.region('a'), 'b', 'c'],
    [cache.region('a'), 'b', 'bc'],
  ];
  const each = (action) =>
    Promise.all(places.map(([region, scope, key], index) => ((tenant = scope), action(region, key, index))));
  await each((region, key, index) => region.set(key, index));
  expect(await each((region, key) => region.get(key))).toEqual([0, 1, 2, 3, 4, 5]);
  expect(await cache.region('A').get('c')).toBe(4);
});

test("a call's policy merges over its region's and the defaults, field by field", async () => {
  const { cache, clock } = valueCache({ defaults: { ttl: '1h' }, regions: { Tokens: { sliding: '40m' } } });
  const tokens = cache.region('tokens');
  await tokens.set('idle', 1, { ttl: '2h' });
  await tokens.set('busy', 1);
  await tokens.set('dated', 1, { expiresAt: new Date(clock.now() + 60_000) });
  clock.advance('30m');
  expect([await tokens.get('busy'), await tokens.has('idle'), await tokens.has('dated')]).toEqual([
    1,
    true,
    false,
  ]);
  clock.advance('29m');
  expect([await tokens.get('busy'), await tokens.has('idle')]).toEqual([1, false]);
  clock.advance('1m');
  expect(await tokens.has('busy')).toBe(false);
});

test("a loader sets its entry's policy from what it has loaded", async () => {
  const { cache, clock } = valueCache();
  await cache.getOrSet('token', (entry) => (entry.setPolicy({ ttl: '1h' }), 'secret'), { ttl: '1s' });
  clock.advance('59m');
  expect(await cache.get('token')).toBe('secret');
  clock.advance('1m');
  expect(await cache.has('token')).toBe(false);
});

test('concurrent callers share a load, and one that aborts leaves the others to it', async () => {
  const { cache } = valueCache();
  const [loaded, controller] = [deferred(), new AbortController()];
  const loader = jest.fn(() => loaded.promise);
  const aborted = cache.getOrSet('key', loader, { signal: controller.signal });
  const others = Promise.all([cache.getOrSet('key', loader), cache.getOrSet('key', loader)]);
  controller.abort(new Error('gone'));
  await expect(aborted).rejects.toThrow('gone');
  loaded.resolve([1]);
  const [first, second] = await others;
  expect([first, first === second, loader.mock.calls.length]).toEqual([[1], false, 1]);
});

test.each([
  ['set', (cache) => cache.set('key', 'new'), 'new'],
  ['delete', (cache) => cache.delete('key'), undefined],
  ['clear', (cache) => cache.clear(), undefined],
  ['its tag', (cache) => cache.invalidate({ tags: ['tag'] }), undefined],
  ['a reload', (cache) => cache.getOrSet('key', () => 'new', { reload: true }), 'new'],
])('a load that %s has overtaken is not stored', async (_, overtake, expected) => {
  const { cache } = valueCache();
  const loaded = deferred();
  const slow = cache.getOrSet('key', () => loaded.promise, { tags: ['tag'] });
  await overtake(cache);
  loaded.resolve('old');
  expect([await slow, await cache.get('key')]).toEqual(['old', expected]);
});

test('a slow load outlasts a flood of changes to other things, but not one to its own', async () => {
  const { cache } = valueCache();
  const loaded = deferred();
  const loads = ['spared', 'changed'].map((key) =>
    cache.getOrSet(key, () => loaded.promise, { tags: [key] }),
  );
  await cache.invalidate({ tags: ['changed'] });
  for (let round = 0; round < 10_000; round++) await cache.invalidate({ tags: ['busy'] });
  loaded.resolve(1);
  await Promise.all(loads);
  expect([await cache.has('spared'), await cache.has('changed')]).toEqual([true, false]);
});

test('a loader that asks for its own key, or one that hangs, blocks nobody for ever', async () => {
  const { cache, clock } = valueCache();
  expect(await cache.getOrSet('own', () => settle().then(() => cache.getOrSet('own', () => 1)))).toBe(1);
  void cache.getOrSet('hung', () => deferred().promise);
  clock.advance('30s');
  expect(await cache.getOrSet('hung', () => 2)).toBe(2);
});

test.each([
  ['disabled', () => createCache({ enabled: 'false' })],
  ['a region set to false', () => createCache({ regions: { Off: false } }).region('off')],
])('with the cache %s, everything passes through', async (_, create) => {
  const [cache, next] = [create(), counter()];
  expect([
    await cache.set('key', 1),
    await cache.get('key'),
    await cache.add('key', 1),
    await cache.add('key', 1),
  ]).toEqual([false, undefined, true, true]);
  expect([await cache.getOrSet('key', next), await cache.getOrSet('key', next)]).toEqual([1, 2]);
});

test("Jest's fake timers drive expiry and the sweeper, and await using releases everything", async () => {
  jest.useFakeTimers();
  const onEvict = jest.fn();
  const cache = createCache({ trimOnHeapPressure: true });
  await cache.set('short', new Date(5), { ttl: '1m', onEvict });
  await cache.set('long', new Date(5), { onEvict });
  jest.advanceTimersByTime(61_000);
  expect([onEvict.mock.calls, await cache.get('long')]).toEqual([[['expired']], new Date(5)]);
  await cache[Symbol.asyncDispose]();
  expect([onEvict.mock.calls, jest.getTimerCount(), await cache.set('late', 1)]).toEqual([
    [['expired'], ['removed']],
    0,
    false,
  ]);
});

test.each([
  [(cache) => cache.get(7), 'A key must be a string'],
  [(cache) => cache.set('k'.repeat(9000), 1), 'A key may have 8192 characters'],
  [(cache) => cache.set('key', 1, { tag: ['a'] }), 'Did you mean "tags"?'],
  [(cache) => cache.set('key', 1, 5000), 'options must be an object'],
  [(cache) => cache.set('key', 1, { dependsOn: { file: 'a' } }), 'Did you mean "files"?'],
  [
    (cache) => cache.set('key', 1, { dependsOn: { files: ['/no/such/folder/a'] } }),
    'cannot watch /no/such/folder/a',
  ],
  [(cache) => cache.getOrSet('key', 1), 'The loader must be a function'],
  [(cache) => cache.invalidate({ tag: 'a' }), 'Did you mean "tags"?'],
  [async (cache) => cache.compact(50), 'must be a number from 0 to 1'],
  [async (cache) => cache.on('evict', () => {}), "event must be one of 'hit'"],
])('bad input is refused with its cause (%#)', async (action, message) => {
  await expect(action(valueCache().cache)).rejects.toThrow(message);
});

test('two loaders that need each other do not wait for each other', async () => {
  const { cache } = valueCache();
  const crossed = (key, other) =>
    cache.getOrSet(key, () => settle().then(() => cache.getOrSet(other, () => key)));
  expect(await Promise.all([crossed('a', 'b'), crossed('b', 'a')])).toEqual(['b', 'b']);
});

test('a load that its only caller has left is not joined, and one that its abort fails is run anew', async () => {
  const { cache } = valueCache();
  const [first, second] = [new AbortController(), new AbortController()];
  const stuck = cache.getOrSet('stuck', () => deferred().promise, { signal: first.signal });
  first.abort(new Error('gone'));
  await expect(stuck).rejects.toThrow('gone');
  expect(await cache.getOrSet('stuck', () => 2)).toBe(2);

  const fetching = () =>
    new Promise((_, reject) => (second.signal.onabort = () => reject(second.signal.reason)));
  const callers = Promise.allSettled([
    cache.getOrSet('key', fetching, { signal: second.signal }),
    cache.getOrSet('key', () => 2),
  ]);
  second.abort();
  expect(await callers).toMatchObject([{ status: 'rejected' }, { value: 2 }]);
});
