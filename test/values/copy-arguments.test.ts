import { TZDate } from '@date-fns/tz';
import { expect, test } from '@jest/globals';
import { copyArguments } from '../../src/values/copy-arguments.ts';
import { encodeKey } from '../../src/values/encode-key.ts';
import { freeze } from '../../src/values/freeze.ts';

class Shifted extends Date {
  #hours;
  constructor(hours) {
    super(0);
    this.#hours = hours;
  }
  getHours() {
    return this.#hours;
  }
}

test('the copy of a TZDate keeps its zone, and does not follow the original', () => {
  const original = new TZDate(0, 'Asia/Tokyo');
  const [copy] = copyArguments([original]);
  original.setFullYear(1999);
  expect(copy).toBeInstanceOf(TZDate);
  expect(copy.toISOString()).toBe('1970-01-01T09:00:00.000+09:00');
});

test('a date with private state is kept as it is', () => {
  const original = new Shifted(1);
  expect(copyArguments([original])[0]).toBe(original);
});

test('dates of one moment have the same key only if they show the same', () => {
  const zoned = ['UTC', 'Asia/Tokyo', 'Asia/Seoul'].map((zone) => new TZDate(0, zone));
  const keys = [new Date(0), ...zoned, new Shifted(1), new Shifted(2)].map((date) => encodeKey(date));
  expect(keys).not.toContain(undefined);
  expect(new Set(keys).size).toBe(keys.length);
  expect(encodeKey(freeze(new Date(0)))).toBe(keys[0]);
});
