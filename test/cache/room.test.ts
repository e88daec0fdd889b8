import { describe, expect, test } from '@jest/globals';
import * as fc from 'fast-check';
import { valueCache } from '../support/value-cache.ts';

const listOf = (length, itemOf) => Array.from({ length }, (_, index) => itemOf(index));
const objectOf = (length, keyOf) => Object.fromEntries(listOf(length, (index) => [keyOf(index), index]));
const jsonMap = (id) => objectOf(300, (index) => `sku-${id}-${index}`);

/** What V8 takes for one such map, at the least. The memory benchmark holds the estimates against the real heap. */
const JSON_MAP_BYTES = 40_000;

describe('what an entry is charged', () => {
  test('JSON maps with distinct keys count with their hidden classes', async () => {
    const { cache } = valueCache({ maxSize: '4mb' });
    for (let id = 0; id < 200; id++) await cache.set(`map ${id}`, { id, stock: jsonMap(id) });
    expect(cache.stats().entries).toBeLessThan((4 * 2 ** 20) / JSON_MAP_BYTES);
    expect(await cache.get('map 199')).toEqual({ id: 199, stock: jsonMap(199) });
  });

  test('entries with the same keys pay for them once', async () => {
    const { cache } = valueCache();
    await cache.set('first', jsonMap(1));
    const first = cache.stats().size;
    await cache.set('second', jsonMap(1));
    expect(first).toBeGreaterThan(JSON_MAP_BYTES);
    expect(cache.stats().size - first).toBeLessThan(first / 10);
  });

  test('an entry that replaces another pays for the key, the tags and the classes that they share', async () => {
    const { cache } = valueCache();
    const set = () => cache.set('k'.repeat(4000), jsonMap(1), { tags: listOf(50, String) });
    await set();
    const { size } = cache.stats();
    await set();
    expect(cache.stats().size).toBe(size);
  });

  test('classes take room after the entry that paid for them has left, until the last holder has', async () => {
    const { cache } = valueCache({ maxSize: 10 * JSON_MAP_BYTES });
    const fill = async () => {
      for (let id = 0; id < 30; id++) {
        await cache.set('payer', jsonMap(id), { priority: 'pinned' });
        await cache.set(`holder ${id}`, jsonMap(id), { priority: 'pinned' });
        await cache.delete('payer');
      }
      return cache.stats().entries;
    };
    const entries = await fill();
    expect(entries).toBeGreaterThan(5);
    expect(entries).toBeLessThan(10);
    await cache.clear();
    expect(await fill()).toBe(entries);
  });

  test('among very many lists of keys, the rows of a new one pay for a class each', async () => {
    const { cache } = valueCache();
    const chargeFor = async (name) => {
      const { size } = cache.stats();
      await cache.set(
        name,
        listOf(100, () => ({ [name]: 1 })),
      );
      return cache.stats().size - size;
    };
    const early = await chargeFor('early');
    await cache.set(
      'maps',
      listOf(1600, (index) => ({ [`sku-${index}`]: 1 })),
    );
    expect(await chargeFor('late')).toBeGreaterThan(early + 100 * 100);
  });

  test('no order of sets and deletes loses or gains room', async () => {
    const step = fc.record({ key: fc.nat(9), map: fc.nat(4), tag: fc.nat(3), isDelete: fc.boolean() });
    const roomOf = async (cache) => {
      await cache.clear();
      let count = 0;
      while (await cache.set(`filler ${count}`, 1, { size: 100, priority: 'pinned' })) count++;
      return count;
    };
    const property = fc.asyncProperty(fc.array(step, { minLength: 30, maxLength: 60 }), async (steps) => {
      const { cache } = valueCache({ maxSize: 10_000 });
      for (const { key, map, tag, isDelete } of steps) {
        const value = objectOf(15, (index) => `${map}-${index}`);
        await (isDelete ? cache.delete(`${key}`) : cache.set(`${key}`, value, { tags: [`${tag}`] }));
        expect(cache.stats().size).toBeLessThanOrEqual(10_000);
      }
      await cache.clear();
      cache.compact(0);
      expect(await roomOf(cache)).toBe(100);
    });
    await fc.assert(property, { seed: 1, numRuns: 20 });
  });

  test.each([
    ['a small whole number as a key', { 1000: true }, 12_000],
    ['a long key', { ['k'.repeat(5000)]: true }, 5000],
    ['a hash table of keys', objectOf(2000, (index) => `key ${index}`), 140_000],
    ['a set', new Set(listOf(1000, Number)), 20_000],
    ['a URL', new URL(`https://example.com/${'a'.repeat(5000)}`), 5000],
    ['a regular expression', new RegExp('a'.repeat(5000)), 5000],
    ['a bigint', 2n ** 40_000n, 5000],
  ])('%s counts for what V8 takes', async (_, value, bytes) => {
    const { cache } = valueCache();
    await cache.set('key', value);
    expect(cache.stats().size).toBeGreaterThan(bytes);
    expect(cache.stats().size).toBeLessThan(2 * bytes);
  });

  test('strings are stored and named as they were given', async () => {
    const { cache, evictions } = valueCache();
    const texts = [0, 10, 100].flatMap((n) => [
      'éa'.repeat(n),
      `${'ab'.repeat(n)}\ud800`,
      '😀'.repeat(n + 1),
    ]);
    const valueOf = (text) => [new Map([[text, new Set([text])]]), JSON.parse(`{"__proto__":"${text}"}`)];
    for (const text of texts) {
      await cache.set(text, valueOf(text));
      expect(await cache.get(text)).toEqual(valueOf(text));
      await cache.delete(text);
    }
    expect(evictions).toEqual(texts.map((text) => `${text} removed`));
  });

  test('a load is not stored over a change that long names have pushed out of the history', async () => {
    const { cache } = valueCache();
    const loader = async (entry) => {
      await cache.invalidate({ tags: ['late'] });
      for (let index = 0; index < 100; index++) await cache.delete(`${index}`.padEnd(8000));
      entry.setPolicy({ tags: ['late'] });
      return 1;
    };
    await cache.getOrSet('key', loader);
    expect(await cache.has('key')).toBe(false);
  });
});

describe('a region for each user', () => {
  const USERS = 3000;

  async function withManyRegions(options) {
    const { cache, evictions } = valueCache(options);
    for (let user = 0; user < USERS; user++) await cache.region(`user:${user}`).set('name', user);
    return { cache, evictions };
  }

  test('only the first are remembered, and the totals count all', async () => {
    const { cache } = await withManyRegions();
    for (let user = 0; user < USERS; user++)
      expect(await cache.region(`user:${user}`).get('name')).toBe(user);
    const stats = cache.stats();
    expect(Object.keys(stats.regions)).toHaveLength(501);
    expect(stats).toMatchObject({ entries: USERS, hits: USERS });
    expect(stats.regions['user:0']).toMatchObject({ entries: 1, hits: 1 });
    expect(stats.regions['(other regions)']).toMatchObject({ entries: USERS - 499, hits: USERS - 499 });
  });

  test('a late one has its own keys, handles, invalidation and events', async () => {
    const { cache } = await withManyRegions({ regions: { never: false } });
    const regions = [];
    cache.on('eviction', ({ region }) => regions.push(region));
    const held = cache.region('Late');
    await held.set('name', 'a');
    await cache.set('greeting', 'b', { dependsOn: { keys: [{ region: 'LATE', key: 'name' }] } });
    expect(await cache.region('late').get('name')).toBe('a');

    await cache.invalidate({ regions: ['lATE'] });
    expect([await held.get('name'), await cache.get('greeting')]).toEqual([undefined, undefined]);
    expect(regions).toEqual(['Late', 'default']);
    expect(await cache.region(`user:${USERS - 1}`).get('name')).toBe(USERS - 1);
    expect(await held.getOrSet('name', () => 'c')).toBe('c');
    expect(await cache.region('late').get('name')).toBe('c');
    expect(await cache.region('never').set('name', 1)).toBe(false);
  });
});
