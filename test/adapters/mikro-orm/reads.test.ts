import { expect, test } from '@jest/globals';
import { wrap } from '@mikro-orm/core';
import { raw } from '@mikro-orm/postgresql';
import { CachedRepository, CacheExtension, ResultCacheAdapter } from '../../../adapters/mikro-orm/index.ts';
import {
  Address,
  Animal,
  Cat,
  City,
  Country,
  Customer,
  Dog,
  Money,
  Sample,
  State,
} from '../../support/entities.ts';
import { hit, miss, namesOf, warm } from '../../support/expectations.ts';
import { plainMikroOrm } from '../../support/mikro-orm.ts';
import { MIKRO_ORM, useFixture } from '../../support/orms.ts';
import { holdAnswer, sent, settle } from '../../support/wire.ts';

const fixture = useFixture();
const byId = { orderBy: { id: 'asc' } };
const BIG = 9007199254740992n;
const json = (value) => JSON.parse(JSON.stringify(value));

async function open(options = {}) {
  const { orm } = await fixture.open(MIKRO_ORM, options);
  return () => orm.em.fork();
}

const populated = ['joined', 'select-in', 'balanced'].flatMap((strategy) => [
  [
    `children by ${strategy}`,
    (em) => em.find(Country, {}, { ...byId, strategy, populate: ['states.cities'] }),
  ],
  [
    `parents and links by ${strategy}`,
    (em) => em.findOne(Customer, 1, { strategy, populate: ['city.state', 'tags'] }),
  ],
]);

test.each([
  ['findAll', (em) => em.findAll(Country, byId)],
  ['findAndCount', (em) => em.findAndCount(City, {}, { ...byId, limit: 2 })],
  ['findByCursor', async (em) => ({ ...(await em.findByCursor(City, { ...byId, first: 2 })) })],
  ['findByCursor backwards', async (em) => (await em.findByCursor(City, { ...byId, last: 2 })).items],
  ['a raw fragment', (em) => em.find(Country, { [raw('lower(name)')]: 'france' })],
  [
    'a subquery',
    (em) => em.find(Country, { id: { $in: em.qb(State).select('country').getNativeQuery().toRaw() } }, byId),
  ],
  ['populate with a star', (em) => em.find(Country, 2, { populate: ['*'] })],
  [
    'the query builder',
    (em) =>
      em
        .qb(Country, 'c')
        .leftJoinAndSelect('c.states', 's')
        .orderBy({ 'c.id': 'asc', 's.id': 'asc' })
        .getResultList(),
  ],
  [
    "the query builder's rows and count",
    (em) => em.qb(City).select('*').limit(1).orderBy({ id: 'asc' }).getResultAndCount(),
  ],
  [
    "the query builder's raw rows",
    (em) => em.qb(City).select('*').orderBy({ id: 'asc' }).execute('all', false),
  ],
  ...populated,
])('a repeated read of %s sends no SQL and equals an uncached one', async (_, read) => {
  const [em, { orm: plain }] = [await open(), await fixture.openPlain(MIKRO_ORM)];
  expect(await warm(async () => json(await read(em())))).toEqual(json(await read(plain.em.fork())));
});

test('a hit has the values and classes of a miss, whatever was done to earlier results', async () => {
  const em = await open();
  const read = () => em().findOne(Sample, BIG);
  for (const sample of [...(await Promise.all([read(), read()])), await hit(read)]) {
    sample.at.setFullYear(1999);
    sample.doc.list[0].n = 2;
    sample.labels.push('c');
    sample.data[0] = 7;
    sample.address.zip = '000';
  }
  const sample = await hit(read);
  const expected = await (await fixture.openPlain(MIKRO_ORM)).orm.em.fork().findOne(Sample, BIG);
  expect({ ...sample }).toStrictEqual({ ...expected });
  expect([sample.id, sample.price.cents, sample.data[0], sample.at.getUTCFullYear()]).toEqual([
    BIG,
    1250,
    0,
    2020,
  ]);
  expect([sample.price.constructor, sample.address.constructor, typeof sample.doc.when]).toEqual([
    Money,
    Address,
    'string',
  ]);
});

test('a hit keeps the subclasses of an inheritance, which share the region of their root', async () => {
  const em = await open({ cache: fixture.cache({ regions: { Animal: {} } }), global: false });
  const classesOf = (entity) => async () =>
    (await em().find(entity, {}, byId)).map(({ constructor }) => constructor);
  expect([await warm(classesOf(Animal)), await warm(classesOf(Dog))]).toEqual([[Cat, Dog], [Dog]]);
});

test('unflushed edits and extra relations of one context never reach another', async () => {
  const em = await open();
  const editing = em();
  const france = await editing.findOne(Country, 1, { populate: ['states'], cache: false });
  france.name = 'Unflushed';
  expect((await editing.find(Country, {}, byId))[0]).toBe(france);

  const [seen] = await hit(() => em().find(Country, {}, byId));
  expect([seen.name, seen.states.isInitialized()]).toEqual(['France', false]);
});

test('a hit is a managed entity: unchanged it flushes nothing, and changed it flushes the change', async () => {
  const em = await open();
  const read = (own) => own.findOne(Country, 1, { populate: ['states'] });
  await read(em());
  const own = em();
  const france = await hit(() => read(own));
  await hit(() => own.flush());
  expect(wrap(france).isManaged()).toBe(true);

  france.states[0].info.coast.km = 1;
  await own.flush();
  expect((await read(em())).states[0].info).toEqual({ coast: { km: 1 } });
});

test('the query builder, collections and removed entities evict', async () => {
  const em = await open();
  const read = async () =>
    json(await em().find(Customer, {}, { ...byId, populate: ['tags'] })).map(({ name, tags }) => [
      name,
      tags.length,
    ]);
  await warm(read);
  await em().qb(Customer).update({ name: 'Renamed' }).where({ id: 1 }).execute();
  expect((await read())[0]).toEqual(['Renamed', 1]);

  const own = em();
  const customer = await own.findOne(Customer, 1, { populate: ['tags'] });
  customer.tags.removeAll();
  own.remove(own.getReference(Customer, 3));
  await own.flush();
  expect(await read()).toEqual([
    ['Renamed', 0],
    ['Customer B', 1],
  ]);
});

test('a named key is evicted by clearCache, and two queries under one name keep their own rows', async () => {
  const em = await open({ global: false });
  const read = (id) => async () => (await em().findOne(Country, id, { cache: ['countries', 60_000] })).name;
  const built = async () =>
    namesOf(await em().qb(Country).where({ id: 3 }).cache(['other', 60_000]).getResultList());
  expect([await warm(read(1)), await warm(read(2)), await warm(built)]).toEqual([
    'France',
    'Germany',
    ['Japan'],
  ]);
  await em().clearCache('countries');
  await miss(read(1));
  await hit(built);
  fixture.clock.advance('1m');
  await miss(built);
});

test("a tracing comment is no part of a statement's key, and a value that looks like one is", async () => {
  let request = 0;
  const traced = await open({ onQuery: (sql) => `${sql} /*request='${++request}'*/` });
  expect(await warm(async () => (await traced().findOne(Country, 1)).name)).toBe('France');

  const cache = fixture.cache();
  const em = await open({ cache, onQuery: (sql) => `${sql} -- */` });
  const echo = (text) => () => cache.withPolicy({}, () => em().execute('select ?::text as text', [text]));
  expect([await warm(echo('/*a')), await warm(echo('/*b'))]).toEqual([[{ text: '/*a' }], [{ text: '/*b' }]]);
});

test("resultCache.expiration stands between a region's ttl and the cache's default", async () => {
  const em = await open({ cache: fixture.cache({ regions: { Country: { ttl: '1h' } } }), expiration: 2000 });
  for (const entity of [Country, City]) await warm(() => em().count(entity));
  fixture.clock.advance('2s');
  await miss(() => em().count(City));
  expect(await hit(() => em().count(Country))).toBe(3);
});

test('refresh goes to the database, and renews the entry', async () => {
  const em = await open();
  const own = em();
  const france = await own.findOne(Country, 1);
  await fixture.database.outside("update country set name = 'Gaul' where id = 1");
  expect((await own.findOne(Country, 1, { refresh: true })).name).toBe('Gaul');
  expect((await hit(() => em().findOne(Country, 1))).name).toBe('Gaul');
  await hit(() => em().findOne(Country, 1));
  await own.refresh(france);
  await fixture.database.outside("update country set name = 'Francia' where id = 1");
  expect((await own.refresh(france)).name).toBe('Francia');
});

test('the caller that started a shared load can abort, and the others go on', async () => {
  const em = await open();
  await em().count(City);
  const controller = new AbortController();
  const answer = holdAnswer(/^select .*"country"/);
  const { value, statements } = await sent(async () => {
    const aborted = em().find(Country, {}, { signal: controller.signal });
    await answer.held;
    const others = Promise.all([em().find(Country, {}), em().find(Country, {})]);
    await settle();
    controller.abort(new Error('gone'));
    await expect(aborted).rejects.toThrow('gone');
    answer.release();
    return others;
  });
  expect([statements.length, value[0].length, value[1].length]).toEqual([1, 3, 3]);
});

test("the schema generator's own settings do not stop caching", async () => {
  const { orm } = await fixture.open(MIKRO_ORM);
  await orm.schema.execute("set names 'utf8'; set session_replication_role = 'origin';");
  await Promise.all([Country, State, City].map((entity) => orm.em.fork().count(entity)));
  expect(await warm(() => orm.em.fork().count(Customer))).toBe(3);
});

test('read-only rows show no unflushed edit', async () => {
  const own = (await open())();
  (await own.findOne(Country, 1)).name = 'Unflushed';
  expect(await new CachedRepository(own, Country).findOneReadonly(1)).toMatchObject({ name: 'France' });
});

test('half a set-up fails with the missing line', async () => {
  const resultCache = { adapter: ResultCacheAdapter, options: { cache: fixture.cache() } };
  const use = async (options, read) => {
    const orm = await plainMikroOrm(fixture.url, options);
    fixture.onEnd(() => orm.close(true));
    return read(orm.em.fork());
  };
  const count = (em) => em.count(Country, {}, { cache: true });
  await expect(use({ resultCache }, count)).rejects.toThrow(
    /needs CacheExtension[^]*extensions: \[CacheExtension\]/,
  );
  await expect(use({ extensions: [CacheExtension] }, count)).rejects.toThrow(
    /needs ResultCacheAdapter[^]*resultCache: \{/,
  );
  await expect(
    use({ resultCache: { adapter: ResultCacheAdapter }, extensions: [CacheExtension] }, count),
  ).rejects.toThrow('resultCache.options.cache must be the result of createCache()');
  await expect(use({}, (em) => new CachedRepository(em, Country).findAll())).rejects.toMatchObject({
    code: 'INCOMPLETE_SETUP',
  });
});
