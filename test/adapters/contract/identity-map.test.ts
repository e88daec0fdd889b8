// Computed values and read-only rows beside MikroORM's identity map, filters and hooks.
import assert from 'node:assert';
import { AsyncResource } from 'node:async_hooks';
import { expect, test } from '@jest/globals';
import { DataloaderType, ref, RequestContext } from '@mikro-orm/core';
import { CachedRepository } from '../../../adapters/mikro-orm/index.ts';
import { Cat, Country, Dog, State, Tag } from '../../support/entities.ts';
import { eventually } from '../../support/eventually.ts';
import { hit, miss, namesOf, warm } from '../../support/expectations.ts';
import { MIKRO_ORM, useFixture } from '../../support/orms.ts';
import { settle } from '../../support/wire.ts';

const fixture = useFixture();

test.each([
  ['findOne', (em) => em.findOne(Country, 1)],
  ['find', async (em) => (await em.find(Country, { code: 'FR' }))[0]],
  ['a reference', (em) => em.getReference(Country, 1, { wrapped: true }).load()],
  ['the query builder', (em) => em.qb(Country).where({ id: 1 }).getSingleResult()],
])(
  'a value computed by %s from an entity that the identity map already held is not stored',
  async (_, read) => {
    const { orm, cache } = await fixture.open(MIKRO_ORM);
    const em = orm.em.fork({ flushMode: 'commit' });
    (await em.findOne(Country, 1)).name = 'Unflushed';
    await cache.getOrSet('name', async () => (await read(em)).name);
    expect([await cache.has('name'), cache.stats().bypasses]).toEqual([false, { 'identity-map': 1 }]);

    const clean = orm.em.fork();
    await cache.getOrSet('name', async () => (await read(clean)).name + (await read(clean)).name);
    expect(await cache.get('name')).toBe('FranceFrance');
  },
);

test('a managed entity is refused as a value', async () => {
  const { orm, cache } = await fixture.open(MIKRO_ORM);
  await expect(cache.getOrSet('tag', () => orm.em.fork().findOne(Tag, 1))).rejects.toMatchObject({
    code: 'UNCOPYABLE_VALUE',
  });
});

test.each([
  ['a reference', async (state) => (await ref(state.country).load()).name, ['France', 'Prussia']],
  ['a collection', async (state) => namesOf(await state.cities.loadItems()).join(), ['Rennes,Brest', '']],
  ['a count', (state) => state.cities.loadCount(), [2, 0]],
])('with dataloaders on, concurrent loaders each depend on %s that they load', async (_, load, expected) => {
  const { orm, cache, update, remove } = await fixture.open(MIKRO_ORM, {
    dataloader: DataloaderType.ALL,
    global: false,
  });
  const request = () => {
    const em = orm.em.fork();
    const finding = [];
    const loaderOf = (id) => async () => {
      const index = finding.push(em.findOne(State, id)) - 1;
      await settle();
      // Both go on in the same tick, as a batch needs.
      return load((await Promise.all(finding))[index]);
    };
    return Promise.all([1, 3].map((id) => cache.getOrSet(`${id}`, loaderOf(id))));
  };
  await warm(request);
  await update('Country', { id: 2 }, { name: 'Prussia' });
  await remove('City', { id: 3 });
  expect(await request()).toEqual(expected);
});

test.each([
  ['a reference', (em) => em.findOne(State, 1), async (state) => (await ref(state.country).load()).name],
  [
    'an empty collection',
    (em) => em.findOne(State, 2),
    async (state) => (await state.cities.loadItems()).length,
  ],
])('a value is not stored if other code has loaded %s for it meanwhile', async (_, find, load) => {
  const { orm, cache } = await fixture.open(MIKRO_ORM, { global: false });
  const em = orm.em.fork();
  const elsewhere = AsyncResource.bind(load);
  await cache.getOrSet('value', async () => {
    const state = await find(em);
    await elsewhere(state);
    return load(state);
  });
  expect([await cache.has('value'), cache.stats().bypasses['identity-map']]).toEqual([false, 1]);
});

test.each([
  ['on a reference', (em) => void (em.getReference(State, 1).name = 'Unflushed'), () => {}],
  [
    'that takes an entity out of the result',
    async (em) => void ((await em.findOne(State, 1)).country = em.getReference(Country, 3)),
    () => {},
  ],
  ['while the loader runs', () => {}, async (em) => void ((await em.findOne(State, 1)).name = 'Unflushed')],
])("another request's value shows no unflushed edit %s", async (_, before, meanwhile) => {
  const { orm, cache } = await fixture.open(MIKRO_ORM);
  const em = orm.em.fork({ flushMode: 'commit' });
  await before(em);
  const elsewhere = AsyncResource.bind(meanwhile);
  const names = (own, beside) =>
    cache.getOrSet('states', async () => {
      const { states } = await own.findOne(Country, 1, { populate: ['states'] });
      await beside?.(own);
      return namesOf(states.getItems());
    });
  await names(em, elsewhere);
  const clean = () => names(orm.em.fork());
  expect([await clean(), await hit(clean)]).toEqual(Array(2).fill(['Bretagne', 'Normandie']));
});

test('an entity that cannot be checked for edits does not fail the call, and the value is not stored', async () => {
  const { orm, cache } = await fixture.open(MIKRO_ORM);
  const loader = async () => {
    const tag = await orm.em.fork().findOne(Tag, 1);
    return Object.defineProperty(tag, 'name', { get: () => assert.fail('unreadable') }).id;
  };
  expect([await cache.getOrSet('id', loader), await cache.has('id')]).toEqual([1, false]);
  expect(fixture.takeErrors()).toEqual(['INTERNAL_FAULT']);
});

test('a loader that uses an entity of another loader depends on its row', async () => {
  const { orm, cache, update } = await fixture.open(MIKRO_ORM, { global: false });
  const inner = (em) => cache.getOrSet('inner', async () => (await em.findOne(Country, 1)).name);
  const outer = (em = orm.em.fork()) =>
    cache.getOrSet('outer', () => em.findOne(Country, 1).then(() => inner(em)));
  expect([await warm(outer), await hit(() => inner(orm.em.fork()))]).toEqual(['France', 'France']);
  await update('Country', { id: 1 }, { name: 'Gaul' });
  expect(await inner(orm.em.fork())).toBe('Gaul');
});

test("a refresh in the background leaves the request's entity manager alone", async () => {
  const { orm, cache, all } = await fixture.open(MIKRO_ORM, { global: false });
  const count = (em) =>
    cache.getOrSet('count', async () => (await settle(), (await em.findAll(Tag)).length), {
      ttl: '1m',
      refreshAhead: '10s',
    });
  await warm(() => count(orm.em.fork()));
  fixture.clock.advance('55s');
  const em = orm.em.fork();
  await count(em);
  em.create(Tag, { name: 'Never flushed' });
  await eventually(() => cache.stats().evictions.replaced === 1);
  expect([
    await hit(() => count(em)),
    (await all('Tag')).length,
    [...em.getUnitOfWork().getIdentityMap()],
  ]).toEqual([2, 2, []]);
});

const own = { entity: ['Country'], cond: ({ code }) => ({ code }) };

test.each([
  ['a default filter', { own: { ...own, default: true } }, undefined],
  ['a filter that the loader switches on', { own: { ...own, default: false } }, ['own']],
  [
    'a filter beside one without parameters',
    { own: { ...own, default: true }, bare: { ...own, default: true } },
    { bare: false },
  ],
])('remember is kept apart by %s', async (_, declared, filters) => {
  const { orm } = await fixture.open(MIKRO_ORM, { filters: declared, global: false });
  const nameFor = (code) => () => {
    const countries = new CachedRepository(orm.em.fork(), Country);
    countries.getEntityManager().setFilterParams('own', { code });
    return countries.remember('name', async () => (await countries.findAll({ filters }))[0].name);
  };
  expect([await warm(nameFor('FR')), await warm(nameFor('DE')), await hit(nameFor('FR'))]).toEqual([
    'France',
    'Germany',
    'France',
  ]);
});

test('remember learns of a filter without parameters that its loader switches on', async () => {
  let code;
  const filters = { own: { entity: ['Country'], default: false, args: false, cond: () => ({ code }) } };
  const { orm } = await fixture.open(MIKRO_ORM, { filters, global: false });
  const nameFor = (tenant) => () => {
    code = tenant;
    const em = orm.em.fork();
    return new CachedRepository(em, Country).remember(
      'name',
      async () => (await em.findAll(Country, { filters: ['own'] }))[0].name,
    );
  };
  expect([await nameFor('FR')(), await warm(nameFor('DE')), await warm(nameFor('FR'))]).toEqual([
    'France',
    'Germany',
    'France',
  ]);
});

test('remember does not store what was read under other filter parameters than its key has', async () => {
  const { orm } = await fixture.open(MIKRO_ORM, { filters: { own: { ...own, default: true } } });
  const nameFor = (code, later = code) => {
    const em = orm.em.fork();
    em.setFilterParams('own', { code });
    return new CachedRepository(em, Country).remember('name', async () => {
      em.setFilterParams('own', { code: later });
      return (await em.findAll(Country))[0].name;
    });
  };
  expect([await nameFor('FR', 'DE'), await nameFor('FR')]).toEqual(['Germany', 'France']);
});

test("subclasses in their root's region do not share remembered values", async () => {
  const { orm } = await fixture.open(MIKRO_ORM, { cache: fixture.cache({ regions: { Animal: {} } }) });
  const names = (entity) => () => {
    const animals = new CachedRepository(orm.em.fork(), entity);
    return animals.remember('names', async () => namesOf(await animals.findAll()));
  };
  expect([await warm(names(Cat)), await warm(names(Dog))]).toEqual([['Tom'], ['Rex']]);
});

test("inside remember, the repository stays in the request's transactions and unit of work", async () => {
  const { orm, all } = await fixture.open(MIKRO_ORM);
  const tags = new CachedRepository(orm.em, Tag);
  const request = (action) => RequestContext.create(orm.em, action);
  const count = () => tags.remember('count', () => tags.count());
  await request(() =>
    tags.remember('writes', async () => {
      const undone = orm.em.transactional(() =>
        tags.nativeDelete(2).then(() => Promise.reject(new Error('undo'))),
      );
      await expect(undone).rejects.toThrow('undo');
      (await tags.findOne(1)).name = 'Edited';
      await orm.em.flush();
    }),
  );
  expect([(await all('Tag'))[0].name, await warm(() => request(count))]).toEqual(['Edited', 2]);
  expect(await miss(() => request(() => (tags.create({ name: 'Pending' }), count())))).toBe(3);
});

test.each(['onLoad', 'onInit'])('an %s hook runs for each caller of a read-only row', async (hook) => {
  let shown;
  const subscribers = [{ [hook]: ({ entity }) => void (entity.name = shown) }];
  const { repository } = await fixture.open(MIKRO_ORM, { subscribers });
  const nameAs = (name) => async () => (
    (shown = name),
    (await repository('Tag').oneReadonly({ id: 1 })).name
  );
  expect([await miss(nameAs('Plain')), await hit(nameAs('Masked'))]).toEqual(['Plain', 'Masked']);
});
