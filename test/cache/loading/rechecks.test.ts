import { describe, expect, test } from '@jest/globals';
import pg from 'pg';
import { observePool } from '../../../adapters/postgres/index.ts';
import PG from '../../support/clients/pg.ts';
import { eventually } from '../../support/eventually.ts';
import { hit, miss, warm } from '../../support/expectations.ts';
import { ORMS, useFixture } from '../../support/orms.ts';
import { deferred, holdAnswer, sent, settle, tapOnce } from '../../support/wire.ts';

const fixture = useFixture(`
  create table sale (id int primary key, ends timestamptz not null);
  create function touch() returns void language plpgsql as $$ begin execute 'update tag set name = name'; end $$;`);
/** Writes that touch a read of France, and of its states, and change neither. */
const TOUCH_COUNTRY = "update country set name = name where code <> ''";
const TOUCH_STATES = "update state set name = name where name <> ''";
const RENAME = "update country set name = 'Gaul' where id = 1";

/** `fn`, memoized, with the count of its runs. */
function counted(cache, fn, options?) {
  const call = cache.memoize('page', (...args) => (call.runs++, fn(...args)), options);
  return Object.assign(call, { runs: 0 });
}

function openPool(cacheOptions = {}, poolOptions = {}) {
  const cache = fixture.cache(cacheOptions);
  const pool = observePool(cache, new pg.Pool({ connectionString: fixture.url, ...poolOptions }));
  fixture.onEnd(() => pool.end());
  const first = async (sql, values?) => Object.values((await pool.query(sql, values)).rows[0] ?? [null])[0];
  return { cache, pool, first, name: () => first('select name from country where id = 1') };
}

describe.each([...ORMS, PG])('$name', (kind) => {
  async function open(options = {}) {
    const orm = await fixture.open(kind, options);
    const name = async () => (await orm.one('Country', { id: 1 })).name;
    const states = async () => (await orm.all('State', { country: 1 })).map((state) => state.name).join();
    return { orm, cache: orm.cache, name, states, text: async () => `${await name()}: ${await states()}` };
  }
  const FRANCE = 'France: Bretagne,Normandie';

  test.each([true, false])('only the statement in doubt is sent again (rows cached: %s)', async (global) => {
    const { orm, cache, text } = await open({ global });
    const page = counted(cache, text);
    expect(await warm(page)).toBe(FRANCE);
    await orm.execute(TOUCH_STATES);
    expect(await sent(page)).toEqual({ value: FRANCE, statements: [expect.stringContaining('state')] });
    expect([await hit(page), page.runs]).toEqual([FRANCE, 1]);

    await orm.execute(RENAME);
    expect([await warm(page), page.runs]).toEqual(['Gaul: Bretagne,Normandie', 2]);
  });

  test('it rests on the statements behind reads that were hits', async () => {
    const { orm, cache, text } = await open();
    const page = counted(cache, text);
    await text();
    await hit(page);
    await orm.execute(TOUCH_COUNTRY);
    expect([await warm(page), page.runs]).toEqual([FRANCE, 1]);
  });

  test('a read that was cached before anything rechecked is loaded once more, for its statement', async () => {
    const { orm, cache, text } = await open();
    await warm(text);
    const page = counted(cache, text);
    await warm(page);
    await orm.execute(TOUCH_COUNTRY);
    expect([await warm(page), page.runs]).toEqual([FRANCE, 1]);
  });

  test('it rests on those behind other functions and values', async () => {
    const { orm, cache, name, states } = await open();
    const inner = cache.memoize('inner', name);
    const value = () => cache.getOrSet('states', states);
    const page = counted(cache, async () => `${await inner()}: ${await value()}`);
    await inner();
    await value();
    await hit(page);
    await orm.execute(TOUCH_COUNTRY);
    await orm.execute(TOUCH_STATES);
    expect([await warm(page), await hit(inner), page.runs]).toEqual([FRANCE, 'France', 1]);
    await orm.update('State', { id: 1 }, { name: 'Breizh' });
    expect(await page()).toBe('France: Breizh,Normandie');
  });

  test('getOrSet rechecks only when it is asked to', async () => {
    const { orm, cache, name } = await open();
    const runs = [];
    const value = (recheck) => cache.getOrSet(`${recheck}`, () => (runs.push(recheck), name()), { recheck });
    for (const recheck of [true, undefined]) await value(recheck);
    await orm.execute(TOUCH_COUNTRY);
    expect([await value(true), await value(undefined), runs]).toEqual([
      'France',
      'France',
      [true, undefined, undefined],
    ]);
  });

  test("inside a transaction it sees that transaction's writes, and nobody else does", async () => {
    const { orm, cache } = await open();
    const page = cache.memoize('page', async (on) => (await on.one('Country', { id: 1 })).name, {
      key: () => 1,
    });
    await warm(() => page(orm));
    const transacting = orm.transaction(async (tx) => {
      await tx.update('Country', { id: 1 }, { name: 'Gaul' });
      expect([await page(tx), await page(orm), await page(tx)]).toEqual(['Gaul', 'France', 'Gaul']);
      throw new Error('Undo');
    });
    await expect(transacting).rejects.toThrow('Undo');
    expect(await hit(() => page(orm))).toBe('France');
  });
});

test.each(ORMS)(
  "a function that is called in a transaction of $name sees that one's snapshot",
  async (kind) => {
    const orm = await fixture.open(kind);
    const page = orm.cache.memoize('page', async (on) => (await on.one('Country', { id: 1 })).name, {
      key: () => 1,
    });
    const [begun, written] = [deferred(), deferred()];
    const inside = orm.transaction(async (tx) => {
      await tx.execute('set transaction isolation level repeatable read');
      await tx.count('Tag');
      begun.resolve();
      await written.promise;
      return page(tx);
    });
    await begun.promise;
    await orm.execute(RENAME);
    expect(await warm(() => page(orm)).finally(written.resolve)).toBe('Gaul');
    expect(await inside).toBe('France');
  },
);

describe('in a transaction that the cache cannot tell its caller to be in', () => {
  async function open(begin, sql = 'select name from country where id = 1', max = 2) {
    const { cache, pool } = openPool({}, { max });
    const page = counted(cache, async (on) => (await on.query(sql)).rows[0].name, { key: () => 1 });
    await page(pool);
    await page(pool);
    const client = await pool.connect();
    fixture.onEnd(() => client.release(true));
    await client.query(begin);
    await client.query('select from tag');
    return { pool, client, page };
  }

  test('a function sees the snapshot', async () => {
    const { pool, client, page } = await open('begin isolation level repeatable read');
    await pool.query(RENAME);
    expect([await page(pool), await page(pool), await page(client)]).toEqual(['Gaul', 'Gaul', 'France']);
    await client.query('commit');
    expect(await warm(() => page(pool))).toBe('Gaul');
  });

  test.each([
    'begin isolation level repeatable read',
    'begin isolation level serializable',
    'begin isolation level repeatable read; commit and chain',
  ])('the server sees each read after %s', async (begin) => {
    const { client, page } = await open(begin);
    expect(await miss(() => page(client))).toBe('France');
  });

  test('one that sees each commit keeps nothing from the cache', async () => {
    const { pool, client, page } = await open('begin');
    await pool.query(RENAME);
    expect([await warm(() => page(pool)), await hit(() => page(client))]).toEqual(['Gaul', 'Gaul']);
  });

  test('a recheck does not ask for a connection while transactions hold them all', async () => {
    const sql = 'select name from country where id = 1 and now() is not null';
    const { pool, client, page } = await open('begin', sql, 1);
    expect([await page(client), pool.waitingCount]).toEqual(['France', 0]);
  });
});

describe('a statement that reads the clock', () => {
  const ON_SALE = 'select count(*)::int from sale where ends > now()';

  test('is sent for each use, so that a sale ends with no write', async () => {
    const { cache, first } = openPool();
    await fixture.database.outside("truncate sale; insert into sale values (1, now() + '1 day')");
    const inner = cache.memoize('inner', () => first(ON_SALE));
    const page = counted(cache, async () => [await first('select count(*)::int from tag'), await inner()]);
    await page();
    for (const _ of [1, 2]) expect(await sent(page)).toEqual({ value: [2, 1], statements: [ON_SALE] });
    expect(page.runs).toBe(1);
    await fixture.database.outside('update sale set ends = now()');
    expect(await page()).toEqual([2, 0]);
  });

  test('still refuses a value that is not rechecked, also through one that is', async () => {
    const { cache, first } = openPool();
    const inner = cache.memoize('inner', () => first(ON_SALE));
    for (const _ of [1, 2]) await cache.getOrSet('outer', () => inner());
    expect([await cache.has('outer'), cache.stats().bypasses]).toEqual([false, { volatile: 2 }]);
  });
});

test.each([
  ['chance', 'select count(*) from tag where random() < 2', []],
  ['a sequence', "select nextval('tag_id_seq') > 0", []],
  ['a lock', 'select name from tag where id = 1 for update', []],
  ['a write', "update tag set name = 'x' where id = 1 returning name", []],
  ['the present moment', 'select count(*) from sale where ends > $1', () => [new Date()]],
  [
    'a week ago',
    'select count(*) from sale where ends > $1',
    () => [new Date(Date.now() - 7 * 864e5 - 10).toISOString().replace(/\dZ/, '1Z')],
  ],
  [
    'the present second',
    'select count(*) from sale where ends > to_timestamp($1)',
    () => [Math.floor(Date.now() / 1000)],
  ],
])('%s keeps a function from being stored, and the report names the statement', async (_, sql, values) => {
  const { cache, first } = openPool();
  const page = counted(cache, () => first(sql, typeof values === 'function' ? values() : values));
  await page();
  await page();
  expect(page.runs).toBe(2);
  const { refusedBy } = cache.report().shapes.find(({ region }) => region === 'page');
  expect(refusedBy).toContain(sql.split(/['\d$]/)[0].trim());
  expect(refusedBy).not.toMatch(/'x'|tag_id_seq/);
});

test('the present moment refuses a function also where its statement is not kept', async () => {
  const { cache, pool } = openPool();
  const page = counted(cache, async () => {
    const client = await pool.connect();
    await client.query('begin');
    const { rows } = await client.query('select count(*) from sale where ends > $1', [new Date()]);
    await client.query('commit').finally(() => client.release());
    return rows;
  });
  await page();
  await page();
  expect([page.runs, cache.stats().bypasses]).toEqual([2, { volatile: 2 }]);
});

test('a fixed time is a parameter like any other', async () => {
  const { cache, first } = openPool();
  await warm(counted(cache, () => first('select count(*) from sale where ends > $1', [new Date(0)])));
});

test.each([
  ['clear', ({ cache }) => cache.clear()],
  ['its region', ({ cache }) => cache.invalidate({ regions: ['page'] })],
  ['a tag', ({ cache }) => cache.invalidate({ tags: ['t'] })],
  ['a table', ({ cache }) => cache.invalidate({ tables: ['country'] })],
  ['a key', ({ cache }) => cache.region('page').set('k', 1)],
  ['a write to dependsOn.tables', ({ pool }) => pool.query('update city set name = name where id = 1')],
  ['DDL', ({ pool }) => pool.query('create table if not exists tag ()')],
])('%s drops a value with no recheck', async (_, change) => {
  const opened = openPool();
  const page = counted(opened.cache, opened.name, {
    tags: ['t'],
    dependsOn: { keys: ['k'], tables: ['public."city"'] },
  });
  await warm(page);
  await change(opened);
  await warm(page);
  expect([page.runs, opened.cache.report().shapes[0].rechecks]).toEqual([2, 0]);
});

test('dependsOn.tables serves values that read nothing, and refuses a name that is no table', async () => {
  const { cache, pool } = openPool();
  expect(await cache.set('rights', 1, { dependsOn: { tables: ['tag'] } })).toBe(true);
  await pool.query(RENAME);
  expect(await cache.get('rights')).toBe(1);
  await pool.query("insert into tag (name) values ('x')");
  expect(await cache.get('rights')).toBeUndefined();
  expect(await cache.getOrSet('typo', () => 1, { dependsOn: { tables: ['tags'] } })).toBe(1);
  expect([await cache.has('typo'), fixture.errors[0].message]).toEqual([
    false,
    expect.stringContaining('names tags'),
  ]);
  expect(fixture.takeErrors()).toEqual(['INVALID_OPTION']);
});

test('a write that is not understood only raises a doubt', async () => {
  const { cache, pool, name } = openPool();
  const page = counted(cache, name);
  await warm(page);
  await pool.query('select touch()');
  expect([await warm(page), page.runs]).toEqual(['France', 1]);
});

test('the order of the rows counts', async () => {
  const { cache, pool } = openPool();
  const page = counted(cache, async () => (await pool.query('select id from city order by population')).rows);
  await warm(page);
  await pool.query('update city set population = 1 where id = 1');
  expect(await page()).toEqual([{ id: 1 }, { id: 2 }, { id: 3 }]);
});

test('a recheck does not lengthen the ttl', async () => {
  const { cache, pool, name } = openPool();
  const page = counted(cache, name, { ttl: '20s' });
  await page();
  fixture.clock.advance('15s');
  await pool.query(TOUCH_COUNTRY);
  await warm(page);
  fixture.clock.advance('5s');
  await page();
  expect(page.runs).toBe(2);
});

test('callers, and values with the same statement, share one recheck', async () => {
  const { cache, pool, name } = openPool();
  const page = counted(cache, async (id) => `${id} ${await name()}`);
  const all = () => Promise.all([1, 2, 3, 1, 2, 3].map((id) => page(id)));
  const expected = await all();
  await pool.query(TOUCH_COUNTRY);
  expect(await sent(all)).toEqual({ value: expected, statements: [expect.anything()] });
  expect(page.runs).toBe(3);
});

describe('a write that comes while', () => {
  test('a recheck is under way leaves the doubt, also for a caller who comes after it', async () => {
    const { cache, pool, name } = openPool();
    const page = counted(cache, name);
    await warm(page);
    await pool.query(TOUCH_COUNTRY);
    const answer = holdAnswer(/^select name/);
    const early = page();
    await answer.held;
    await pool.query(RENAME);
    // A sweep has the entry note the write, which it then does not do again.
    cache.compact(0);
    answer.release();
    expect([await early, await page()]).toEqual(['France', 'Gaul']);
  });

  test.each([
    [TOUCH_COUNTRY, 'France', 1],
    [RENAME, 'Gaul', 2],
  ])('the function runs has its result stored in doubt: %s', async (write, expected, runs) => {
    const { cache, pool, name } = openPool();
    const [hasRead, written] = [deferred(), deferred()];
    const page = counted(cache, async () => {
      const value = await name();
      hasRead.resolve();
      return written.promise.then(() => value);
    });
    const early = page();
    await hasRead.promise;
    await pool.query(write);
    const late = page();
    written.resolve();
    expect([await early, await late, await hit(page), page.runs]).toEqual([
      'France',
      expected,
      expected,
      runs,
    ]);
  });

  test.each([
    [TOUCH_COUNTRY, 'France', 1],
    [RENAME, 'Gaul', 2],
  ])('nobody has heard its answer is asked about: %s', async (write, expected, runs) => {
    const { cache, pool, name } = openPool();
    const page = counted(cache, name);
    await warm(page);
    const answer = holdAnswer(/^update/);
    const writing = pool.query(write);
    await answer.held;
    expect([await miss(page).finally(answer.release), page.runs]).toEqual([expected, runs]);
    await writing;
  });
});

describe('callers who have joined a run whose result is not stored', () => {
  async function join(options, sql, meanwhile = (_cache) => {}) {
    const { cache, first } = openPool();
    const [hasRead, joined] = [deferred(), deferred()];
    const page = counted(
      cache,
      async () => {
        await first(sql);
        hasRead.resolve();
        await joined.promise;
        return page.runs;
      },
      options,
    );
    const early = page();
    await hasRead.promise;
    await meanwhile(cache);
    const late = Promise.all([page(), page(), page()]);
    joined.resolve();
    return [await early, ...(await late), page.runs];
  }
  const COUNT = 'select count(*) from tag';

  test('share it', async () => {
    expect(await join({ expiresAt: new Date(0) }, COUNT)).toEqual([1, 1, 1, 1, 1]);
  });

  test('share one more run if it was invalidated before they came', async () => {
    const invalidate = (cache) => cache.invalidate({ tags: ['t'] });
    expect(await join({ tags: ['t'] }, COUNT, invalidate)).toEqual([1, 2, 2, 2, 2]);
  });

  test('do not get it if it has read the clock before they came', async () => {
    const [early, ...late] = await join({ expiresAt: new Date(0) }, 'select now()');
    expect(late).not.toContain(early);
  });
});

test('a recheck that fails lets the function run', async () => {
  const { cache, pool, name } = openPool();
  const page = counted(cache, name);
  await warm(page);
  await pool.query(TOUCH_COUNTRY);
  tapOnce(/^select name/, () => Promise.reject(new Error('broken pipe')));
  expect([await page(), page.runs]).toEqual(['France', 2]);
});

test('a caller who holds the last connection does not wait for ever', async () => {
  const { cache, pool } = openPool({}, { max: 1 });
  const client = await pool.connect();
  const page = counted(cache, async () => (await client.query('select name from country where id = 1')).rows);
  await warm(page);
  await client.query(RENAME);
  expect(await page().finally(() => client.release())).toEqual([{ name: 'Gaul' }]);
  await eventually(() => pool.idleCount === 1);
});

test.each([
  ['in a transaction', ['begin'], ['commit']],
  ['under other settings', [], ["set time zone 'Asia/Tokyo'"]],
])('a statement that was sent %s is not sent again', async (_, before, after) => {
  const { cache, pool } = openPool({}, { max: 1 });
  const page = counted(cache, async () => {
    const client = await pool.connect();
    for (const sql of before) await client.query(sql);
    const { rows } = await client.query('select name from country where id = 1');
    if (before.length > 0) await client.query('commit');
    client.release();
    return rows;
  });
  await warm(page);
  for (const sql of [...after, TOUCH_COUNTRY]) await pool.query(sql);
  await page();
  expect(page.runs).toBe(2);
});

test("a recheck runs as its caller's tenant", async () => {
  const { role, url } = await fixture.database.createRole('tenant');
  await fixture.database.outside(`alter table secret enable row level security;
    create policy own on secret to ${role} using (tenant = current_setting('app.tenant', true))`);
  let tenant = 'a';
  const { cache, pool, first } = openPool({ scope: () => tenant }, { connectionString: url, max: 1 });
  pool.on('acquire', (client) => void client.query(`set app.tenant = '${tenant}'`));
  const page = counted(cache, () => first('select text from secret'));
  const both = async () => [((tenant = 'a'), await page()), ((tenant = 'b'), await page())];
  expect(await warm(both)).toEqual(['for a', 'for b']);
  await pool.query("update secret set text = text || '!'");
  await settle();
  expect([await warm(both), page.runs]).toEqual([['for a', 'for b!'], 3]);
});

test('recipes count toward maxSize, and cost nothing while nothing rechecks', async () => {
  const sizes = [];
  for (const recheck of [false, true]) {
    const { cache, first } = openPool();
    await cache.getOrSet(
      'key',
      () => first('select count(*) from tag where name <> $1', ['x'.repeat(50_000)]),
      { recheck },
    );
    sizes.push(cache.stats().size);
  }
  expect(sizes[0]).toBeLessThan(10_000);
  expect(sizes[1]).toBeGreaterThan(50_000);
});
