import { describe, expect, test } from '@jest/globals';
import { RequestContext } from '@mikro-orm/core';
import { CachedRepository as MikroOrmRepository } from '../../../adapters/mikro-orm/index.ts';
import { CachedRepository } from '../../../adapters/prisma/index.ts';
import { Country } from '../../support/entities.ts';
import { hit, miss, warm } from '../../support/expectations.ts';
import { MIKRO_ORM, ORMS, PRISMA, useFixture } from '../../support/orms.ts';
import { counter } from '../../support/value-cache.ts';
import { deferred } from '../../support/wire.ts';

const fixture = useFixture();

test('it keeps results apart by arguments, scope and function, and passes on this', async () => {
  let tenant = 'a';
  const cache = fixture.cache({ scope: () => tenant });
  const next = counter();
  const owner = {
    prefix: '#',
    one: cache.memoize('f', function (..._) {
      return this.prefix + next();
    }),
    other: cache.memoize('f', () => 'other'),
  };
  const all = async () => [
    await owner.one(1),
    await owner.one('1'),
    await owner.one(1, undefined),
    await owner.other(1),
  ];
  expect([await all(), await all()]).toEqual([1, 2].map(() => ['#1', '#2', '#3', 'other']));
  tenant = 'b';
  expect(await owner.one(1)).toBe('#4');
});

test('bound methods under one name are kept apart, although their source is the same', async () => {
  const cache = fixture.cache();
  const service = { first: () => 1, last: () => 9 };
  const [first, last] = [service.first, service.last].map((fn) => cache.memoize('service', fn.bind(service)));
  expect([await first(), await last()]).toEqual([1, 9]);
});

test('each caller gets a copy, and undefined is a result', async () => {
  const cache = fixture.cache();
  const next = counter();
  const list = cache.memoize('list', () => [next()]);
  const nothing = cache.memoize('nothing', () => void next());
  (await list()).push('mine');
  (await list()).push('mine');
  expect([await list(), await nothing(), await nothing(), next()]).toEqual([[1], undefined, undefined, 3]);
});

class Hidden {
  #secret = 1;
  reveal() {
    return this.#secret;
  }
}
const cycle = {};
cycle.self = cycle;

test.each([[() => {}], [new Hidden()], [Symbol('s')], [cycle], [new AbortController().signal]])(
  'an argument that makes no key just runs it: %p',
  async (argument) => {
    const cache = fixture.cache();
    const call = cache.memoize('f', counter());
    expect([await call(argument), await call(argument), cache.stats().bypasses]).toEqual([
      1,
      2,
      { 'no-key': 2 },
    ]);
  },
);

test.each([
  [() => {}],
  [new Hidden()],
  [cycle],
  [Object.defineProperty({}, 'lazy', { get: Math.random, enumerable: true })],
])('a result that cannot be copied is returned as it is: %p', async (result) => {
  const cache = fixture.cache();
  const call = cache.memoize('f', () => result);
  for (const _ of [1, 2]) expect(await call()).toBe(result);
  expect(cache.stats().bypasses).toEqual({ uncopyable: 2 });
});

test('key stands for the arguments, and may opt out or fail', async () => {
  const cache = fixture.cache();
  const call = cache.memoize('f', counter(), { key: (request) => request.id });
  const results = [];
  for (const request of [{ id: 1, done() {} }, { id: 1 }, {}, {}, null]) results.push(await call(request));
  expect([results, fixture.takeErrors()]).toEqual([[1, 1, 2, 3, 4], ['CALLBACK_FAILED']]);
});

test('concurrent callers share a result, and not a failure', async () => {
  const next = counter();
  const call = fixture.cache().memoize('f', async (fails) => {
    const run = next();
    if (fails && run === 2) throw new Error('Once');
    return run;
  });
  expect(await Promise.all([call(false), call(false)])).toEqual([1, 1]);
  expect(await Promise.all([call(true).catch(() => 'failed'), call(true)])).toEqual(['failed', 3]);
});

test('a refresh stores nothing for arguments that the caller has changed since', async () => {
  const cache = fixture.cache();
  const gate = deferred();
  let waits = false;
  const call = cache.memoize('f', async (filter) => (waits && (await gate.promise), filter.id), {
    refreshAhead: 0.5,
  });
  const filter = { id: 1 };
  await call(filter);
  fixture.clock.advance('3m');
  waits = true;
  await call(filter);
  filter.id = 2;
  gate.resolve();
  await new Promise(setImmediate);
  expect(await call({ id: 1 })).toBe(1);
});

test('it follows withPolicy, a region that is off, and a closed cache', async () => {
  const cache = fixture.cache({ regions: { off: false } });
  const [call, off] = ['f', 'off'].map((name) => cache.memoize(name, counter()));
  expect([await call(), await cache.withPolicy(false, call), await call()]).toEqual([1, 2, 1]);
  expect([await cache.withPolicy({ reload: true }, call), await call(), await off(), await off()]).toEqual([
    3, 3, 1, 2,
  ]);
  await cache.close();
  expect(await call()).toBe(4);
});

test('a value takes on the tags of a function that ran uncached inside it', async () => {
  const cache = fixture.cache();
  const inner = cache.memoize('inner', counter(), { tags: ['t'] });
  const outer = cache.memoize('outer', () => inner(() => {}));
  expect([await outer(), await outer()]).toEqual([1, 1]);
  await cache.invalidate({ tags: ['t'] });
  expect(await outer()).toBe(2);
});

test.each([
  [['', () => 1], /name/],
  [['f', 1], /function/],
  [['f', () => 1, { key: 'id' }], /options\.key/],
  [['f', () => 1, { rechek: true }], /recheck/],
])('bad arguments are refused at once: %j', (args, message) => {
  expect(() => fixture.cache().memoize(...args)).toThrow(message);
});

test('events and the report name the function, and hold no argument', async () => {
  const orm = await fixture.open(PRISMA);
  const seen = [];
  for (const event of ['hit', 'miss', 'eviction']) orm.cache.on(event, (payload) => seen.push(payload));
  const call = orm.cache.memoize('by name', async (name) => orm.count('Country', { name }));
  await warm(() => call('MARKER'));
  await orm.execute("update country set name = name || '!'");
  await call('MARKER');
  const report = orm.cache.report();
  expect(report.shapes).toContainEqual(
    expect.objectContaining({ region: 'by name', operation: 'memoize', hits: 2, misses: 1, rechecks: 1 }),
  );
  expect(JSON.stringify([seen, report])).not.toContain('MARKER');
});

describe.each(ORMS)('verify, on $name,', (kind) => {
  test('runs a function again, past the cached reads, and reports a difference', async () => {
    const orm = await fixture.open(kind, { cache: fixture.cache({ verify: true }) });
    let suffix = '';
    const call = orm.cache.memoize('f', async () => (await orm.one('Country', { id: 1 })).name + suffix);
    expect([await call(), await miss(call), fixture.errors]).toEqual(['France', 'France', []]);
    suffix = '!';
    expect([await call(), fixture.takeErrors(), await call()]).toEqual([
      'France!',
      ['VERIFY_MISMATCH'],
      'France!',
    ]);
    await fixture.database.outside("update country set name = 'Gaul' where id = 1");
    expect([await call(), fixture.takeErrors()]).toEqual(['Gaul!', ['VERIFY_MISMATCH']]);
  });
});

test("it works as a field of Prisma's repository", async () => {
  const { client, cache, update } = await fixture.open(PRISMA);
  class Countries extends CachedRepository {
    nameOf = cache.memoize('Country', async (id) => (await this.findUnique({ where: { id } })).name);
  }
  const read = () => new Countries(client.country).nameOf(1);
  expect(await warm(read)).toBe('France');
  await update('Country', { id: 1 }, { name: 'Gaul' });
  expect([await read(), cache.stats().regions.Country.hits]).toEqual(['Gaul', 1]);
});

describe("as a field of MikroORM's repository", () => {
  async function open(options = {}) {
    const opened = await fixture.open(MIKRO_ORM, options);
    class Countries extends MikroOrmRepository {
      names = opened.cache.memoize('names', async () =>
        (await this.findAll({ orderBy: { id: 1 } })).map(({ name }) => name),
      );
      entity = opened.cache.memoize('entity', (id) => this.findOne(id));
    }
    return { ...opened, on: (em) => new Countries(em, Country) };
  }

  test('it hits across requests, and never shares an entity', async () => {
    const { em, on, cache } = await open();
    expect(await warm(() => on(em()).names())).toEqual(['France', 'Germany', 'Japan']);
    expect([await on(em()).entity(1), cache.stats().bypasses]).toEqual([
      expect.any(Country),
      { uncopyable: 1 },
    ]);
  });

  test("it sees a transaction's unflushed changes", async () => {
    const { orm, on } = await open();
    const countries = on(orm.em);
    await RequestContext.create(orm.em, async () => {
      await on(orm.em.fork()).names();
      await orm.em.transactional(async (tx) => {
        tx.create(Country, { code: 'IT', name: 'Italy' });
        expect(await countries.names()).toContain('Italy');
      });
    });
    await on(orm.em.fork()).names();
    expect(await hit(() => on(orm.em.fork()).names())).toContain('Italy');
  });

  test.each([
    ['transaction', (em) => em.begin()],
    ['identity-map', () => {}],
  ])('it sees what its caller has yet to flush (%s)', async (reason, begin) => {
    const { orm, on, cache } = await open();
    const count = cache.memoize('count', async () => (await orm.em.findAll(Country)).length);
    await warm(() => RequestContext.create(orm.em, count));
    await warm(() => on(orm.em.fork()).names());
    const adding = async (em, code, read) => {
      await begin(em);
      em.create(Country, { code, name: 'Italy' });
      return read().finally(() => em.isInTransaction() && em.rollback());
    };
    const own = orm.em.fork();
    expect(await adding(own, 'IT', () => on(own).names())).toContain('Italy');
    const before = await RequestContext.create(orm.em, count);
    expect(await RequestContext.create(orm.em, () => adding(orm.em, 'XX', count))).toBe(before + 1);
    expect(cache.stats().bypasses).toMatchObject({ [reason]: expect.any(Number) });
  });

  test.each([
    ['filter parameters', (em) => em.setFilterParams('own', { code: 'FR' }), ['France']],
    ['a filter of its own', (em) => em.addFilter({ name: 'added', cond: { code: 'FR' } }), ['France']],
    ['a schema', (em) => (em.schema = 'empty'), 'relation "empty.country" does not exist'],
  ])('a caller with %s neither gets nor leaves the result of others', async (_, setUp, expected) => {
    const cond = (given) => (given?.code ? { code: given.code } : {});
    const filters = { own: { entity: ['Country'], default: true, args: false, cond } };
    const { orm, on, cache } = await open({ filters });
    const all = ['France', 'Germany', 'Japan'];
    const { names } = on(orm.em);
    const asTenant = (em, read) => (setUp(em), read().catch(({ message }) => message.split(' - ').at(-1)));
    expect(await warm(() => RequestContext.create(orm.em, names))).toEqual(all);
    expect(await RequestContext.create(orm.em, () => asTenant(orm.em, names))).toEqual(expected);
    const own = orm.em.fork();
    expect(await asTenant(own, () => on(own).names())).toEqual(expected);
    const service = {
      countries: on(own.fork()),
      names: cache.memoize('service', function () {
        return this.countries.names();
      }),
    };
    expect(await service.names.call({ countries: on(orm.em.fork()) })).toEqual(all);
    expect(await asTenant(service.countries.em, () => service.names())).toEqual(expected);
    expect(await hit(() => RequestContext.create(orm.em, names))).toEqual(all);
  });

  test('a filter that is added for all callers drops what was computed without it', async () => {
    const { orm, on } = await open();
    const names = () => on(orm.em.fork()).names();
    await warm(names);
    const older = on(orm.em.fork());
    orm.em.addFilter({ name: 'added', cond: { code: 'FR' } });
    expect(await older.names()).toHaveLength(3);
    expect(await warm(names)).toEqual(['France']);
    expect(await older.names()).toHaveLength(3);
  });

  test("it stores nothing under a filter's parameters, unless the scope names the tenant", async () => {
    const filters = { own: { entity: ['Country'], default: true, cond: ({ code }) => ({ code }) } };
    let scope = '';
    const { em, on, cache } = await open({
      filters,
      global: false,
      cache: fixture.cache({ scope: () => scope }),
    });
    const read = (code) => () => {
      const own = em();
      own.setFilterParams('own', { code });
      return on(own).names();
    };
    expect([await read('FR')(), await read('DE')()]).toEqual([['France'], ['Germany']]);
    expect(cache.stats().regions.names.bypasses).toEqual({ 'tenant-not-in-key': 2 });
    scope = 'FR';
    await read('FR')();
    expect([await hit(read('FR')), cache.stats().regions.names.hits]).toEqual([['France'], 1]);
  });
});
