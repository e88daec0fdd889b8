import { expect, test } from '@jest/globals';
import * as fc from 'fast-check';
import { copy } from '../../src/values/copy.ts';
import { encodeKey } from '../../src/values/encode-key.ts';
import { measure } from '../../src/values/measure.ts';

const values = fc.anything({
  withBigInt: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withTypedArray: true,
  withNullPrototype: true,
});

function objectsIn(value, found = new Set()) {
  if (typeof value !== 'object' || value === null) return found;
  found.add(value);
  for (const part of value instanceof Map || value instanceof Set ? [...value] : Object.values(value))
    objectsIn(part, found);
  return found;
}

test('a copy equals its original and shares no object with it', async () => {
  const property = fc.property(values, (value) => {
    const copied = copy(value);
    expect(copied).toEqual(value);
    expect([...objectsIn(copied).intersection(objectsIn(value))]).toEqual([]);
  });
  await fc.assert(property, { seed: 1, numRuns: 300 });
});

test('a copy keeps classes, and a key named __proto__', () => {
  class Point {
    at = [1, 2];
  }
  const value = {
    point: new Point(),
    bytes: Buffer.from('ab'),
    url: new URL('https://example.com/a'),
    json: JSON.parse('{"__proto__":{"a":1}}'),
  };
  const copied = copy(value);
  expect(copied).toStrictEqual(value);
  expect([Object.keys(copied.json), copied.json.a, Buffer.isBuffer(copied.bytes)]).toEqual([
    ['__proto__'],
    undefined,
    true,
  ]);
  copied.bytes[0] = 0;
  expect(value.bytes.toString()).toBe('ab');
});

class Hidden {
  #secret = 1;
  get secret() {
    return this.#secret;
  }
}

const circular = { list: [] };
circular.list.push(circular);

test.each([
  [{ rows: [{}, { save() {} }] }, 'value.rows[1].save cannot be cached: it is a function'],
  [{ pending: Promise.resolve() }, 'value.pending cannot be cached: it is an instance of Promise'],
  [[new Hidden()], 'value[0] cannot be cached: it is an instance of Hidden'],
  [circular, 'it is circular'],
])('what cannot be copied is refused with its path (%#)', (value, message) => {
  expect(() => measure(value, Infinity)).toThrow(message);
});

test('different arguments never share a key', async () => {
  const small = fc.anything({
    maxDepth: 2,
    maxKeys: 2,
    key: fc.constantFrom('a', '1:a'),
    values: [fc.constantFrom(1, '1', 1n, '1,', '', 'a', 'T', true, null, undefined)],
  });
  const seen = new Map();
  const property = fc.property(small, (value) => {
    const key = encodeKey(value);
    expect(seen.has(key) ? seen.get(key) : value).toStrictEqual(value);
    seen.set(key, value);
  });
  await fc.assert(property, { seed: 1, numRuns: 5000 });
  expect(seen.size).toBeGreaterThan(300);
});
