import { hash } from 'node:crypto';
import { runInThisContext } from 'node:vm';
import { TZDate } from '@date-fns/tz';
import { afterEach, describe, expect, test } from '@jest/globals';
import { Client as NeonClient } from '@neondatabase/serverless';
import pg from 'pg';
import utils from 'pg/lib/utils.js';
import { observePool } from '../../../adapters/postgres/index.ts';
import { copyArrays, detachObjects } from '../../../src/sql/pg/copy-values.ts';
import { Sample } from '../../support/entities.ts';
import { hit, miss, warm } from '../../support/expectations.ts';
import { MIKRO_ORM, PRISMA, useFixture } from '../../support/orms.ts';

const fixture = useFixture('create table diary (day date)');
/** It is 1 March in Tokyo, and still 29 February in London. */
const MOMENT = Date.UTC(2020, 1, 29, 20);
const inTokyo = () => new TZDate(MOMENT, 'Asia/Tokyo');
const inLondon = () => new TZDate(MOMENT, 'Europe/London');
/** Jest gives each test file a copy of `process.env`, in which `TZ` has no effect. */
const realEnv = runInThisContext('process').env;
const { TZ } = realEnv;
const { prepareValue } = utils;

afterEach(() => {
  if (TZ === undefined) delete realEnv.TZ;
  else realEnv.TZ = TZ;
  pg.defaults.parseInputDatesAsUTC = false;
  utils.prepareValue = prepareValue;
});

function open(options = { reads: true, global: true }) {
  const cache = fixture.cache();
  const pool = observePool(cache, new pg.Pool({ connectionString: fixture.url }), options);
  fixture.onEnd(() => pool.end());
  return Object.assign(pool, { cache });
}

function randomFrom(seed) {
  let count = 0;
  const next = () => hash('sha1', `${seed} ${count++}`, 'buffer').readUInt32BE() / 2 ** 32;
  return {
    pick: (choices) => choices[Math.floor(next() * choices.length)],
    chance: (share) => next() < share,
  };
}

class Secretive extends Date {
  #year;
  constructor(time, year) {
    super(time);
    this.#year = year;
  }
  getFullYear() {
    return this.#year;
  }
}

/** A value, and a way to change it. There are few of each kind, so that near misses meet in the cache. */
function randomValue(random, depth = 0) {
  const changes = [];
  const inner = () => {
    const { value, change } = randomValue(random, depth + 1);
    changes.push(change);
    return value;
  };
  const changing = (value, change) => (changes.push(() => change(value)), value);
  const date = (value) => changing(value, () => value.setTime(0));
  const bytes = (value) => changing(value, () => new Uint8Array(value.buffer, value.byteOffset, 2).fill(66));
  const holding = (wrap) => wrap(changing({ held: inner() }, (box) => (box.held = 'changed')));
  const buffer = () => Uint8Array.from([65, 67, 68, 69, 70, 71]).buffer;
  const leaves = [
    () => random.pick([null, undefined, true, 0, -0, 1, 1n, NaN, Infinity, 1e21]),
    () => random.pick(['', '1', 'NULL', 'null', 'a"\\', '{1}', '{"1"}', '\ud800', Symbol('a')]),
    () => Object(random.pick([1, -0, '1', true, 1n])),
    () => date(new Date(random.pick([MOMENT, MOMENT + 1, -1e14]))),
    () => date(random.pick([inTokyo, inLondon])()),
    () => date(new Secretive(MOMENT, random.pick([1999, 2001]))),
    () => date(Object.assign(new Date(MOMENT), { getDate: () => 2, toJSON: () => 'own' })),
    () => bytes(Buffer.from(buffer(), random.pick([0, 2]), 2)),
    () => bytes(new (random.pick([Uint8Array, Uint16Array, DataView]))(buffer(), random.pick([0, 2]), 2)),
    () => random.pick([new Map([[1, 2]]), /a/, new URL('a:b'), buffer(), Object.create(null)]),
  ];
  const branches = [
    () => changing([inner()], (array) => array.push(1)),
    () => changing([inner(), inner()], (array) => array.pop()),
    () => changing(Object.assign([], { 1: inner(), toJSON: () => 'array' }), (array) => array.pop()),
    () => holding((box) => box),
    () => holding((box) => ({ toJSON: () => box.held })),
    () => holding((box) => Object.defineProperty({}, 'toJSON', { value: () => box.held })),
    () => holding((box) => ({ toPostgres: () => box.held })),
    () => holding((box) => Object.defineProperty({}, 'toPostgres', { value: () => box.held })),
    () => holding((box) => ({ toPostgres: (prepare) => `(${prepare(box.held)})` })),
    () => holding((box) => Object.assign(box, { self: box })),
  ];
  const value = random.pick(depth < 3 && random.chance(0.5) ? branches : leaves)();
  return { value, change: () => changes.forEach((change) => change()) };
}

function changeSurroundings(random) {
  realEnv.TZ = random.pick(['UTC', 'America/St_Johns']);
  pg.defaults.parseInputDatesAsUTC = random.chance(0.3);
}

function onTheWire(value) {
  try {
    const sent = prepareValue(value) ?? null;
    return Buffer.isBuffer(sent) ? { bytes: sent.toString('hex') } : { text: sent };
  } catch (error) {
    return { error: error.message };
  }
}

describe.each([1, 2])('with seed %i', (seed) => {
  test('a detached value is sent as pg would have sent it at the call', () => {
    const random = randomFrom(seed);
    for (let count = 0; count < 3000; count++) {
      if (count % 50 === 0) changeSurroundings(random);
      const { value, change } = randomValue(random);
      const expected = onTheWire(value);
      const values = copyArrays([value]);
      detachObjects(values, pg.Client);
      change();
      expect({ count, sent: onTheWire(values[0]) }).toEqual({ count, sent: expected });
    }
  });

  test('the server gets what pg would send, from a read that hits, misses or is held back', async () => {
    const random = randomFrom(seed);
    const pool = open();
    const client = await pool.connect();
    fixture.onEnd(() => client.release());
    const ECHO = 'select $1::text as echo from country where id = 1';
    const outcomeOf = (answer) =>
      answer.then(
        ({ rows }) => rows,
        ({ message }) => message,
      );
    const plain = await fixture.database.pool.connect();
    fixture.onEnd(() => plain.release());
    for (let count = 0; count < 400; count++) {
      if (count % 20 === 0) changeSurroundings(random);
      const { value, change } = randomValue(random);
      const expected = await outcomeOf(plain.query(ECHO, [value]));
      // The pool replaces a client whose statement has failed, which takes long.
      const db = typeof expected === 'string' || random.chance(0.5) ? client : pool;
      const answer = outcomeOf(db.query(ECHO, [value]));
      change();
      expect({ count, outcome: await answer }).toEqual({ count, outcome: expected });
    }
    expect(pool.cache.stats().hits).toBeGreaterThan(40);
  });
});

test("the first write of a pool stores a TZDate's own day, though the caller changes it meanwhile", async () => {
  const client = await open({}).connect();
  const day = inTokyo();
  const writing = client.query('insert into diary values ($1) returning day::text', [day]);
  day.setFullYear(1999);
  expect((await writing.finally(() => client.release())).rows).toEqual([{ day: '2020-03-01' }]);
});

test('a pool keeps the reads of one moment in two time zones apart', async () => {
  const pool = open();
  const read = (day) => async () =>
    (await pool.query('select $1::date::text as day from country where id = 1', [day])).rows[0].day;
  expect(await warm(read(inTokyo()))).toBe('2020-03-01');
  expect(await warm(read(inLondon()))).toBe('2020-02-29');
  realEnv.TZ = 'UTC';
  expect(await read(new Date(MOMENT))()).toBe('2020-02-29');
  realEnv.TZ = 'Asia/Tokyo';
  expect(await read(new Date(MOMENT))()).toBe('2020-03-01');
});

test("an application's own prepareValue is used, also when it comes late", async () => {
  const pool = open();
  const read = async () =>
    (await pool.query('select $1::text as echo from country where id = 1', [new Set('a')])).rows[0].echo;
  expect(await warm(read)).toBe('{}');
  utils.prepareValue = (value) => prepareValue(value instanceof Set ? [...value] : value);
  expect(await warm(read)).toBe('{"a"}');
});

test('an array that holds itself fails its statement, as it does in pg', async () => {
  const cycle = [];
  cycle.push(cycle);
  await expect(open().query('select $1::text from country', [cycle])).rejects.toThrow('call stack');
});

test("Neon's client shows how it prepares values", () => {
  const values = [inTokyo()];
  detachObjects(values, NeonClient);
  expect(values).toEqual(['2020-03-01T05:00:00.000+09:00']);
});

describe.each([
  [
    'a raw query',
    PRISMA,
    async (orm, at) => (await orm.client.$queryRaw`select id from sample where doc = ${{ at }}`).length,
  ],
  [
    'a raw query',
    MIKRO_ORM,
    async (orm, at) =>
      (await orm.orm.em.fork().execute('select id from sample where doc = ?', [{ at }])).length,
  ],
  ['a JSON filter', MIKRO_ORM, (orm, at) => orm.orm.em.fork().count(Sample, { doc: { $eq: { at } } })],
])('in %s', (_, kind, count) => {
  test(`${kind.name} gets a TZDate with its time zone`, async () => {
    await fixture.database.outside('update sample set doc = $1', [{ at: inTokyo() }]);
    const [orm, plain] = [await fixture.open(kind), await fixture.openPlain(kind)];
    expect([await count(plain, inTokyo()), await count(plain, inLondon())]).toEqual([2, 0]);
    for (const expectation of [miss, hit]) {
      const read = (at) => expectation(() => orm.cache.withPolicy({}, () => count(orm, at)));
      expect([await read(inTokyo()), await read(inLondon())]).toEqual([2, 0]);
    }
  });
});
