import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, jest, test } from '@jest/globals';
import { EntitySchema, Utils } from '@mikro-orm/core';
import { hit, miss, warm } from '../../support/expectations.ts';
import { MIKRO_ORM, useFixture } from '../../support/orms.ts';

const fixture = useFixture(`
  create table town (id int primary key, name text, deleted_at timestamptz);
  create table shop (id int primary key, name text, deleted_at timestamptz, town_id int references town);
  create table item (id int primary key, name text, deleted_at timestamptz, shop_id int references shop);
  create table label (id int primary key, name text, deleted_at timestamptz);
  create table shop_labels (shop_id int references shop, label_id int references label);
  insert into town values (1, 'a', null), (2, 'b', '2020-01-01');
  insert into shop values (1, 'a', null, 1), (2, 'b', '2020-01-01', 2);
  insert into item values (1, 'a', null, 1), (2, 'b', null, 2), (3, 'c', '2020-01-01', 1);
  insert into label values (1, 'a', null), (2, 'b', '2020-01-01');
  insert into shop_labels values (1, 1), (1, 2);
`);

const byId = { orderBy: { id: 'asc' } };
const named = { name: { $ne: '' } };
const idsOf = (rows) => [...rows].map(({ id }) => id).sort();
const filter = (cond, more = {}) => ({ filters: { own: { name: 'own', cond, default: true, ...more } } });
const softDelete = filter((args) => (args?.withDeleted ? {} : { deletedAt: null }), { args: false });
const allSoft = { town: softDelete, shop: softDelete, item: softDelete, label: softDelete };

function addFilter(em, cond, entity, strict = false) {
  if (Utils.getORMVersion().startsWith('6.')) em.addFilter('added', cond, [entity], { strict });
  else em.addFilter({ name: 'added', cond, entity: [entity], strict });
}

async function open({ town = {}, shop = {}, item = {}, label = {}, items = {} } = {}) {
  const [Town, Shop, Item, Label] = [class Town {}, class Shop {}, class Item {}, class Label {}];
  const common = () => ({
    id: { type: 'integer', primary: true },
    name: { type: 'text' },
    deletedAt: { type: 'datetime', nullable: true },
  });
  const define = (entity, properties, more) =>
    new EntitySchema({ class: entity, properties: { ...common(), ...properties }, ...more });
  const toOne = (entity) => ({ kind: 'm:1', entity: () => entity, nullable: true });
  const collections = {
    items: { kind: '1:m', entity: () => Item, mappedBy: 'shop', ...items },
    labels: { kind: 'm:n', entity: () => Label },
  };
  const entities = [
    define(Town, {}, town),
    define(Shop, { town: toOne(Town), ...collections }, shop),
    define(Item, { shop: toOne(Shop) }, item),
    define(Label, {}, label),
  ];
  const cache = fixture.cache();
  const { orm } = await fixture.open(MIKRO_ORM, { entities, cache });
  const build = jest.spyOn(orm.driver, 'createQueryBuilder');
  /** The read misses, and then hits without a query builder. */
  const warmUnbuilt = async (read) => {
    const loaded = await miss(read);
    build.mockClear();
    expect(await hit(read)).toEqual(loaded);
    expect(build.mock.calls.length).toBe(0);
    return loaded;
  };
  return { cache, em: () => orm.em.fork(), warmUnbuilt, Shop, Item };
}

describe.each(['select-in', 'joined', 'balanced'])('beside soft deletes, by %s', (strategy) => {
  const withDeleted = { filters: { own: { withDeleted: true } } };

  test.each([
    ['items', {}, [[1]], [[1, 3], [2]]],
    ['labels', {}, [[1]], [[1, 2], []]],
    ['items', { town: named }, [[1]], [[1, 3], [2]]],
  ])('a hit that populates %s where %j builds no SQL', async (relation, where, live, all) => {
    const { em, warmUnbuilt, Shop } = await open(allSoft);
    const read = (more) => async () => {
      const shops = await em().find(Shop, where, { ...byId, strategy, populate: [relation], ...more });
      return shops.map((shop) => idsOf(shop[relation]));
    };
    expect(await warmUnbuilt(read({}))).toEqual(live);
    expect(await warmUnbuilt(read(withDeleted))).toEqual(all);
    expect(await hit(read({}))).toEqual(live);
  });

  test('a hit that populates parents builds no SQL, and a soft delete evicts it', async () => {
    const { em, warmUnbuilt, Item, Shop } = await open(allSoft);
    const read = async () => {
      const items = await em().find(Item, {}, { ...byId, strategy, populate: ['shop.town'] });
      return items.map(({ shop }) => shop?.town?.name ?? null);
    };
    expect(await warmUnbuilt(read)).toEqual(['a', null]);
    fixture.onEnd(() => fixture.database.outside('update shop set deleted_at = null where id = 1'));
    await em().nativeUpdate(Shop, 1, { deletedAt: new Date() });
    expect(await warmUnbuilt(read)).toEqual([null, null]);
  });
});

// The filter of a collection that is not populated shows in none of the driver's arguments.
describe.each([
  ['find', async (em, Shop) => idsOf(await em.find(Shop, { items: named })), [[1], [2], []]],
  ['count', (em, Shop) => em.count(Shop, { items: named }), [1, 1, 0]],
])('%s keeps apart what the filter of a joined entity gives', (_, read, expected) => {
  const names = ['a', 'b', 'nobody'];
  async function expectApart({ warmUnbuilt }, readAs) {
    for (const [index, name] of names.entries())
      expect(await warmUnbuilt(() => readAs(name))).toEqual(expected[index]);
    for (const [index, name] of names.entries())
      expect(await hit(() => readAs(name))).toEqual(expected[index]);
  }

  test('for other parameters', async () => {
    const world = await open({ item: filter((args) => args) });
    await expectApart(world, (name) => {
      const em = world.em();
      em.setFilterParams('own', { name });
      return read(em, world.Shop);
    });
  });

  test('in other forks', async () => {
    const world = await open();
    await warm(() => read(world.em(), world.Shop));
    await expectApart(world, (name) => {
      const em = world.em();
      addFilter(em, { name }, 'Item');
      return read(em, world.Shop);
    });
  });

  test('in other asynchronous contexts', async () => {
    const context = new AsyncLocalStorage();
    const world = await open({ item: filter(async () => ({ name: await context.getStore() })) });
    await expectApart(world, (name) => context.run(name, () => read(world.em(), world.Shop)));
  });
});

test('a filter that reads the clock gives each time its own entry', async () => {
  let now = new Date('2019-01-01');
  const { em, warmUnbuilt, Shop } = await open({ item: filter(() => ({ deletedAt: { $gt: now } })) });
  const read = async () => idsOf(await em().find(Shop, { items: named }));
  expect(await warmUnbuilt(read)).toEqual([1]);
  now = new Date('2021-01-01');
  expect(await warmUnbuilt(read)).toEqual([]);
});

test('rows are not stored under a condition that has changed before the driver asked for it', async () => {
  const names = ['a', 'b'];
  const { em, warmUnbuilt, Shop } = await open({ item: filter(() => ({ name: names.shift() ?? 'a' })) });
  const read = async () => idsOf(await em().find(Shop, { items: named }));
  expect(await read()).toEqual([2]);
  expect(await warmUnbuilt(read)).toEqual([1]);
});

test('a filter without its parameters fails only the reads that need it', async () => {
  const { em, Shop } = await open({ item: filter((args) => args) });
  await expect(em().find(Shop, { items: named })).rejects.toThrow("No arguments provided for filter 'own'");
  expect(await warm(async () => idsOf(await em().find(Shop, { items: { $some: { name: 'b' } } })))).toEqual([
    2,
  ]);
});

test('a filter that a relation switches on keeps its parameters apart', async () => {
  const { em, Shop } = await open({
    item: filter((args) => args, { default: false }),
    items: { filters: ['own'] },
  });
  const read = (name) => async () => {
    const own = em();
    own.setFilterParams('own', { name });
    return idsOf(await own.find(Shop, { items: named }));
  };
  expect([await warm(read('a')), await warm(read('b'))]).toEqual([[1], [2]]);
});

test.each([named, { $or: [{ shop: named }, named] }])(
  'a strict and a lenient filter share no entry where %j',
  async (where) => {
    const { em, Item } = await open();
    const read = (strict) => async () => {
      const own = em();
      addFilter(own, { name: 'a' }, 'Shop', strict);
      return idsOf(await own.find(Item, where));
    };
    expect([await warm(read(false)), await warm(read(true))]).toEqual([
      [1, 2, 3],
      [1, 3],
    ]);
  },
);

test('the report counts the hits that still build SQL', async () => {
  const { cache, em, Shop } = await open(allSoft);
  await warm(async () => idsOf(await em().find(Shop, {}, { populate: ['items'], strategy: 'select-in' })));
  await warm(async () => idsOf(await em().find(Shop, {}, { comments: ['an option for the slower path'] })));
  await warm(() => cache.withPolicy({}, () => em().execute('select id from town')));
  await Promise.all([1, 2, 3].map(() => em().qb(Shop).select('id').execute()));
  const counts = cache
    .report()
    .shapes.map(({ operation, hits, hitsThatBuiltSql }) => [operation, hits, hitsThatBuiltSql]);
  expect(counts.filter(([, , built]) => built !== undefined)).toEqual([
    ['Shop.queryBuilder', 2, 2],
    ['Shop.find', 1, 1],
  ]);
  expect(cache.stats().hits).toBe(6);
});
