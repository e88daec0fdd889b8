import { expect, test } from '@jest/globals';
import * as fc from 'fast-check';
import { valueCache } from '../support/value-cache.ts';

const MAX_SIZE = 20;
const RANKS = ['low', 'normal', 'high', 'pinned'];
const key = fc.constantFrom(...'abcdefgh');
const tag = fc.constantFrom('x', 'y');
const options = fc.record({
  size: fc.integer({ min: 1, max: 8 }),
  ttl: fc.constantFrom(10, 30, Infinity),
  sliding: fc.constantFrom(8, Infinity),
  priority: fc.constantFrom(...RANKS),
  tags: fc.uniqueArray(tag),
});
const step = fc.oneof(
  { weight: 5, arbitrary: fc.record({ type: fc.constantFrom('set', 'add', 'getOrSet'), key, options }) },
  { weight: 3, arbitrary: fc.record({ type: fc.constantFrom('get', 'get', 'delete'), key }) },
  { weight: 1, arbitrary: fc.record({ type: fc.constant('advance'), time: fc.integer({ min: 1, max: 9 }) }) },
  {
    weight: 1,
    arbitrary: fc.record({ type: fc.constantFrom('invalidate', 'invalidate', 'compact', 'clear'), tag }),
  },
);

/** A plain map that says what must be there. It learns only which entries made room, and checks that they could. */
async function play(steps) {
  const { cache, clock } = valueCache({ maxSize: MAX_SIZE });
  const model = new Map();
  const expectedReasons = new Map();
  const told = [];
  const end = (name, reason) =>
    model.has(name) && (expectedReasons.set(model.get(name).value, reason), model.delete(name));
  const sizeOf = (entries) => entries.reduce((sum, { size }) => sum + size, 0);

  for (const [value, { type, key, options, time, tag }] of steps.entries()) {
    const existing = model.get(key);
    const toldBefore = told.length;
    const given = { ...options, onEvict: (reason) => told.push({ key, value, reason }) };
    if (existing && (type === 'get' || type === 'getOrSet'))
      existing.deadline = Math.min(existing.expiresAt, clock.now() + existing.sliding);

    if (type === 'get') expect(await cache.get(key)).toBe(existing?.value);
    if (type === 'getOrSet')
      expect(await cache.getOrSet(key, () => value, given)).toBe(existing?.value ?? value);
    if (type === 'add') expect(await cache.add(key, value, given)).toBe(!existing);
    if (type === 'set') await cache.set(key, value, given);
    if (type === 'delete') expect(await cache.delete(key)).toBe(end(key, 'removed'));
    if (type === 'advance') clock.advance(time);
    if (type === 'compact') cache.compact(0.5);
    if (type === 'invalidate') await cache.invalidate({ tags: [tag] });
    if (type === 'clear') await cache.clear();

    if (type === 'set') end(key, 'replaced');
    for (const [name, entry] of model) {
      if (entry.deadline <= clock.now()) end(name, 'expired');
      else if (type === 'clear' || (type === 'invalidate' && entry.tags.includes(tag)))
        end(name, 'invalidated');
    }
    const isStoring = type === 'set' || (options && !existing);
    const ceiling = Math.min(2, isStoring ? RANKS.indexOf(options.priority) : 2);
    const isCrowded = isStoring && sizeOf([...model.values()]) + options.size > MAX_SIZE;
    for (const victim of told.slice(toldBefore).filter(({ reason }) => reason === 'capacity')) {
      const lowest = Math.min(...[...model.values()].map(({ priority }) => RANKS.indexOf(priority)));
      expect([
        RANKS.indexOf(model.get(victim.key).priority),
        lowest <= ceiling,
        isCrowded || type === 'compact',
      ]).toEqual([lowest, true, true]);
      end(victim.key, 'capacity');
    }
    const above = [...model.values()].filter(({ priority }) => RANKS.indexOf(priority) > ceiling);
    if (isStoring && sizeOf(above) + options.size <= MAX_SIZE) {
      const expiresAt = clock.now() + options.ttl;
      model.set(key, {
        ...options,
        value,
        expiresAt,
        deadline: Math.min(expiresAt, clock.now() + options.sliding),
      });
    }

    expect(cache.stats()).toMatchObject({ entries: model.size, size: sizeOf([...model.values()]) });
    expect(sizeOf([...model.values()])).toBeLessThanOrEqual(MAX_SIZE);
  }

  for (const name of [...model.keys()]) end(name, 'removed');
  await cache.close();
  expect(told.map(({ value, reason }) => [value, reason]).sort()).toEqual([...expectedReasons].sort());
}

test('contents, size and one eviction per entry agree with a simple model', async () => {
  await fc.assert(fc.property(fc.array(step, { minLength: 30, maxLength: 80 }), play), {
    seed: 1,
    numRuns: 200,
  });
});
