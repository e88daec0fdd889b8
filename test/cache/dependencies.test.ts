import { getEventListeners } from 'node:events';
import { mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, test } from '@jest/globals';
import { eventually } from '../support/eventually.ts';
import { valueCache } from '../support/value-cache.ts';
import { deferred } from '../support/wire.ts';

describe.each(['a hit', 'a miss'])('a value computed from %s', (outcome) => {
  test.each([
    ['its tag is invalidated', ({ cache }) => cache.invalidate({ tags: ['inner'] })],
    ['its region is invalidated', ({ cache }) => cache.invalidate({ regions: ['PARTS'] })],
    ['it is set', ({ cache }) => cache.region('parts').set('inner', 2)],
    ['it is deleted', ({ cache }) => cache.region('parts').delete('inner')],
    ['it is reloaded', ({ cache }) => cache.region('parts').getOrSet('inner', () => 2, { reload: true })],
    ['it expires', ({ clock }) => clock.advance('1m')],
  ])('goes when %s', async (_, change) => {
    const context = valueCache();
    const { cache, present } = context;
    const inner = () => cache.region('parts').getOrSet('inner', () => 1, { ttl: '1m', tags: ['inner'] });
    if (outcome === 'a hit') await inner();
    await cache.getOrSet('outer', () => cache.getOrSet('middle', inner));
    await cache.set('bystander', 1);
    expect(await present('outer', 'middle')).toHaveLength(2);
    await change(context);
    expect(await present('outer', 'middle', 'bystander')).toEqual(['bystander']);
  });
});

test.each(['set', 'getOrSet'])(
  'a value computed from the absence of a key goes when %s fills it',
  async (method) => {
    const { cache } = valueCache();
    const read = () =>
      cache.getOrSet('greeting', async () => `Hello, ${(await cache.get('name')) ?? 'stranger'}`);
    expect(await read()).toBe('Hello, stranger');
    await cache[method]('name', method === 'set' ? 'world' : () => 'world');
    expect(await read()).toBe('Hello, world');
  },
);

test.each([
  ['set', ({ cache }) => cache.set('parent', 2)],
  ['deleted', ({ cache }) => cache.delete('parent')],
  ['invalidated', ({ cache }) => cache.invalidate({ tags: ['parent'] })],
  ['expired', ({ clock }) => clock.advance('1m')],
])('an entry goes when a key that it depends on is %s', async (_, change) => {
  const context = valueCache();
  const { cache } = context;
  await cache.set('parent', 1, { ttl: '1m', tags: ['parent'] });
  await cache.set('child', 1, { dependsOn: { keys: ['parent'] } });
  await cache
    .region('far')
    .set('grandchild', 1, { dependsOn: { keys: [{ region: 'default', key: 'child' }] } });
  expect(await cache.region('far').has('grandchild')).toBe(true);
  await change(context);
  expect([await cache.has('child'), await cache.region('far').has('grandchild')]).toEqual([false, false]);
});

test('an abort evicts its dependents, also one still loading, and one listener serves them all', async () => {
  const { cache, present } = valueCache();
  const [controller, loaded] = [new AbortController(), deferred()];
  const options = { dependsOn: { signal: controller.signal } };
  await cache.set('inner', 1, options);
  await cache.getOrSet('outer', () => cache.get('inner'));
  const slow = cache.getOrSet('slow', () => loaded.promise, options);
  expect([await present('inner', 'outer'), getEventListeners(controller.signal, 'abort').length]).toEqual([
    ['inner', 'outer'],
    1,
  ]);
  controller.abort();
  loaded.resolve(1);
  await slow;
  await cache.set('late', 1, options);
  expect([
    await present('inner', 'outer', 'slow', 'late'),
    getEventListeners(controller.signal, 'abort'),
  ]).toEqual([[], []]);
});

test('a listener is released with its last entry, and with a load that stores nothing', async () => {
  const { cache, clock } = valueCache();
  const { signal } = new AbortController();
  await cache.set('first', 1, { dependsOn: { signal } });
  await cache.set('second', 1, { dependsOn: { signal }, ttl: '1m' });
  await cache.delete('first');
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  clock.advance('1m');
  cache.compact(0);
  await expect(
    cache.getOrSet('failing', () => Promise.reject(new Error('no')), { dependsOn: { signal } }),
  ).rejects.toThrow('no');
  expect(getEventListeners(signal, 'abort')).toEqual([]);
});

describe('files', () => {
  let folder;
  const at = (name) => join(folder, name);
  beforeEach(() => void (folder = mkdtempSync(join(tmpdir(), 'watched-'))));
  afterEach(() => rmSync(folder, { recursive: true }));

  test.each([
    ['written', () => writeFileSync(at('a'), 'new')],
    ['replaced, as an editor does', () => (writeFileSync(at('a~'), 'new'), renameSync(at('a~'), at('a')))],
    ['deleted or created', (round) => (round ? writeFileSync(at('a'), 'new') : rmSync(at('a')))],
  ])('an entry goes each time its file is %s, and that of another file stays', async (_, change) => {
    const { cache } = valueCache();
    for (const name of ['a', 'b']) writeFileSync(at(name), 'old');
    await cache.set('b', 1, { dependsOn: { files: [at('b')] } });
    for (const round of [0, 1]) {
      expect(await cache.set('a', 1, { dependsOn: { files: [at('a')] } })).toBe(true);
      change(round);
      await eventually(async () => !(await cache.has('a')));
    }
    expect(await cache.has('b')).toBe(true);
  });

  test('an entry goes when a link on the way to its file is swapped, as Kubernetes does', async () => {
    const { cache } = valueCache();
    for (const version of ['v1', 'v2']) {
      mkdirSync(at(version));
      writeFileSync(at(`${version}/config`), version);
    }
    symlinkSync('v1', at('data'));
    symlinkSync('data/config', at('config'));
    expect(await cache.set('config', 1, { dependsOn: { files: [at('config')] } })).toBe(true);
    symlinkSync('v2', at('next'));
    renameSync(at('next'), at('data'));
    await eventually(async () => !(await cache.has('config')));
  });
});
