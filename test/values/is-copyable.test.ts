import { expect, test } from '@jest/globals';
import { copy } from '../../src/values/copy.ts';
import { fingerprintRows } from '../../src/values/fingerprint-rows.ts';
import { isCopyable } from '../../src/values/is-copyable.ts';

class Point {
  x = 1;
}
class Day extends Date {}

const hidden = () => Object.defineProperty({ id: 1 }, 'constructor', { value: Point });
const circular = {};
circular.self = circular;

test('rows of ordinary values are copyable, and a copy has their fingerprint', () => {
  const rows = [{ id: 1n, at: new Date(0), data: Buffer.from('a'), point: new Point(), list: [null, {}] }];
  expect(isCopyable(rows)).toBe(true);
  expect(fingerprintRows(copy(rows))).toBe(fingerprintRows(rows));
});

test('a property that is hidden and holds undefined counts as absent', () => {
  const row = Object.defineProperty({ id: 1, link: {} }, 'link', { value: undefined, enumerable: false });
  expect(isCopyable(row)).toBe(true);
  expect(Reflect.ownKeys(copy(row))).toEqual(['id']);
  expect(fingerprintRows(copy(row))).toBe(fingerprintRows(row));
});

test.each([
  ['a hidden property', hidden()],
  ['a hidden getter', Object.defineProperty({}, 'id', { get: () => undefined })],
  ['a hidden undefined that masks a method', Object.defineProperty({}, 'toString', { value: undefined })],
  ['a symbol key', { [Symbol('key')]: {} }],
  ['a getter', Object.defineProperty({}, 'id', { get: () => 1, enumerable: true })],
  ['a frozen object', Object.freeze({ id: 1 })],
  ['a list with a property', Object.assign([1], { total: 1 })],
  ['a subclass of Date', new Day(0)],
  ['a function', { load: () => 1 }],
  ['a cycle', circular],
])('a row with %s is not copyable', (_, value) => {
  expect(isCopyable([{ value }])).toBe(false);
});

test.each([
  ['a hidden property', hidden()],
  ['a class', Object.assign(Object.create(Point.prototype), { id: 1 })],
])('the fingerprint of a row shows %s', (_, row) => {
  expect(fingerprintRows([row])).not.toBe(fingerprintRows([{ id: 1 }]));
});
