// What a connection is doing, beyond what its statements say in so many words.
import { existsSync } from 'node:fs';
import { once } from 'node:events';
import { describe, expect, test } from '@jest/globals';
import knex from 'knex';
import pg from 'pg';
import { observePool } from '../../../adapters/postgres/index.ts';
import PG from '../../support/clients/pg.ts';
import { eventually } from '../../support/eventually.ts';
import { hit, miss, neverCached, warm } from '../../support/expectations.ts';
import { ORMS, useFixture } from '../../support/orms.ts';
import { describeWith } from '../../support/programs.ts';

const fixture = useFixture(`
  create schema a; create table a.country as select 1 as id, 'of a' as name;
  create table signal (n int);
  create function choose() returns trigger language plpgsql as $$
    begin perform set_config('app.choice', 'later', false); return null; end $$;
  create constraint trigger choose after insert on signal initially deferred for each row execute function choose();
  create function dynamic(statement text) returns void language plpgsql as $$ begin execute statement; end $$;`);
const NAME = 'select name from country where id = 1';
const nameOn = (queryable) => async () => (await queryable.query(NAME)).rows[0].name;

function newPool(options = {}) {
  const pool = new pg.Pool({ connectionString: fixture.url, max: 1, ...options });
  fixture.onEnd(() => pool.end());
  return pool;
}

function open(poolOptions = {}, cacheOptions = {}) {
  const cache = fixture.cache(cacheOptions);
  const pool = observePool(cache, newPool(poolOptions), { reads: true, global: true });
  const run = async (...statements) => {
    for (const sql of statements) await pool.query(sql);
  };
  return { cache, pool, run, read: nameOn(pool) };
}

async function checkOut(pool) {
  const client = await pool.connect();
  fixture.onEnd(() => client.release());
  return client;
}

async function dropConnection(pool) {
  const removed = once(pool, 'remove');
  (await pool.connect()).release(true);
  await removed;
}

describe.each([...ORMS, PG])('a transaction that $name opens through its pool', (kind) => {
  test.each([
    ['commit', 'Gaul'],
    ['rollback', 'France'],
  ])('shows its own write to reads and values, until its %s', async (ending, name) => {
    const orm = await fixture.open(kind, { max: 1 });
    const read = async () => (await orm.one('Country', { id: 1 })).name;
    const value = () => orm.cache.getOrSet('name', read);
    await warm(value);
    await orm.execute('begin');
    await orm.execute("update country set name = 'Gaul' where id = 1");
    expect([await neverCached(orm.cache, 'transaction', read), await miss(value)]).toEqual(['Gaul', 'Gaul']);
    await orm.execute(ending);
    expect([await read(), await value(), await hit(read), await hit(value)]).toEqual([
      name,
      name,
      name,
      name,
    ]);
  });
});

describe('a pool that has lost its last connection', () => {
  test('forgets what a statement had set', async () => {
    const { pool, run, read } = open();
    await run('set search_path = a', 'select 1');
    expect(await warm(read)).toBe('of a');
    await dropConnection(pool);
    expect(await warm(read)).toBe('France');
  });

  test('goes on hitting under what each new connection is given', async () => {
    const { pool, read } = open({ onConnect: (client) => client.query('set search_path = a') });
    expect(await warm(read)).toBe('of a');
    await dropConnection(pool);
    expect([await hit(read), pool.totalCount]).toEqual(['of a', 0]);
  });
});

describe('a connection that was in use before it was observed', () => {
  test('is asked for its settings', async () => {
    const pool = newPool();
    await pool.query('set search_path = a');
    const read = nameOn(observePool(fixture.cache(), pool, { reads: true, global: true }));
    expect(await warm(read)).toBe('of a');
    await pool.query('reset search_path');
    expect(await warm(read)).toBe('France');
  });

  test('shares no entry with a new one, under Knex', async () => {
    const db = knex({ client: 'pg', connection: fixture.url, pool: { min: 0, max: 2 } });
    fixture.onEnd(() => db.destroy());
    await db.raw('set search_path = a');
    observePool(fixture.cache(), db, { reads: true, global: true });
    const clients = [await db.client.acquireConnection(), await db.client.acquireConnection()];
    fixture.onEnd(() => clients.forEach((client) => db.client.releaseConnection(client)));
    expect([await warm(nameOn(clients[0])), await warm(nameOn(clients[1]))]).toEqual(['of a', 'France']);
  });

  test('is asked for its role', async () => {
    const role = `${fixture.database.name}_low`;
    await fixture.database.outside(`create role ${role}`);
    const pool = observePool(fixture.cache(), newPool());
    const other = newPool({ max: 2 });
    const [low, high] = [await checkOut(other), await checkOut(other)];
    await low.query(`set role ${role}`);
    await pool.query('select 1');
    observePool(fixture.cache(), other, { reads: true, global: true });
    expect(await warm(nameOn(high))).toBe('France');
    await expect(nameOn(low)()).rejects.toThrow(/permission denied/);
  });
});

test.each([
  `begin; set local search_path = pg_temp, public; create table country as select 1 id, 'Own' as name; commit`,
  `select dynamic($$create temp table country as select 1 id, 'Own' as name$$)`,
])('the temporary rows of %s stay on their connection', async (sql) => {
  const { pool } = open({ max: 2 });
  const [own, other] = [await checkOut(pool), await checkOut(pool)];
  await own.query(sql);
  expect([await nameOn(own)(), await warm(nameOn(other)), await nameOn(own)()]).toEqual([
    'Own',
    'France',
    'Own',
  ]);
  await own.query('drop table pg_temp.country');
  expect(await warm(nameOn(own))).toBe('France');
});

test('a setting that dynamic SQL makes counts once the server reports it', async () => {
  const { pool, run } = open();
  const read = async () =>
    (await pool.query("select '2020-01-01 00:00+00'::timestamptz::text as at from country limit 1")).rows[0]
      .at;
  const client = await pool.connect();
  await client.query('select dynamic($1)', ["set time zone 'Asia/Tokyo'"]);
  client.release();
  await read();
  await read();
  expect(await hit(read)).toBe('2020-01-01 09:00:00+09');
  await run('reset timezone');
  expect(await warm(read)).not.toContain('+09');
});

test('a transaction that fails after a local setting leaves the others as they were', async () => {
  const { pool, read } = open({ onConnect: (client) => client.query('set search_path = a, public') });
  await warm(read);
  const client = await pool.connect();
  await client.query("begin; set local search_path = public; set local time zone 'Asia/Tokyo'");
  await expect(client.query('select 1 / 0')).rejects.toThrow(/division/);
  await client.query('rollback');
  client.release();
  expect(await hit(read)).toBe('of a');
});

describe('current_setting, with a scope,', () => {
  const openWith = (name) => {
    const opened = open({}, { scope: () => 'tenant' });
    const sql = `select current_setting('${name}', true) as value from country limit 1`;
    return { ...opened, read: async () => (await opened.pool.query(sql)).rows[0].value };
  };

  test.each([
    ['application_name', 'first', 'second'],
    ['statement_timeout', '1min', '2min'],
  ])('follows %s', async (name, ...values) => {
    const { run, read } = openWith(name);
    for (const value of values) {
      await run(`set ${name} = '${value}'`);
      expect([await read(), await read()]).toEqual([value, value]);
    }
  });

  test.each([
    ['a deferred trigger', 'insert into signal values (1)', 'commit'],
    [
      'a cursor',
      "declare c cursor for select set_config('app.choice', 'later', false) from tag",
      'fetch c; commit',
    ],
  ])('follows a set_config in %s', async (_, prepare, ending) => {
    const { pool, read } = openWith('app.choice');
    await pool.query("set app.choice = 'first'");
    expect(await warm(read)).toBe('first');
    const client = await pool.connect();
    for (const sql of ['begin', prepare, "set app.choice = 'first'", ...ending.split('; ')])
      await client.query(sql);
    client.release();
    expect(await read()).toBe('later');
  });
});

const hasVector = existsSync(`${process.env.POSTGRES_BIN}/../share/extension/vector.control`);

describeWith('pgvector', hasVector)('with pgvector', () => {
  test("a planner's setting is part of the key, since an approximate index finds fewer rows", async () => {
    await fixture.database.outside(`
    create extension vector;
    create table point as select n, array[n, n % 7]::vector(2) as at from generate_series(1, 2000) n;
    create index on point using hnsw (at vector_l2_ops); analyze point`);
    const { pool, run } = open();
    const count = async () =>
      (await pool.query("select n from point order by at <-> '[0,0]' limit 100")).rowCount;
    expect(await warm(count)).toBe(40);
    await run('set enable_indexscan = off');
    expect(await count()).toBe(100);
  });
});

test.each([[[]], [['select 1']]])(
  'a transaction that was opened through the pool before it was observed evicts at its commit, after %j',
  async (statements) => {
    const { cache, read } = open();
    const pool = newPool();
    // An older pg does not have it.
    pool.on('connect', (client) => (client.getTransactionStatus = undefined));
    for (const sql of ['begin', "update country set name = 'Gaul' where id = 1"]) await pool.query(sql);
    expect(await warm(read)).toBe('France');
    observePool(cache, pool);
    for (const sql of [...statements, 'commit']) await pool.query(sql);
    expect(await read()).toBe('Gaul');
  },
);

test('a copy of Knex from before it was observed evicts too', async () => {
  const { cache, read } = open();
  const db = knex({ client: 'pg', connection: fixture.url, pool: { min: 0 } });
  fixture.onEnd(() => db.destroy());
  const copy = db.withUserParams({});
  observePool(cache, db);
  await warm(read);
  await copy('country').update({ name: 'Gaul' });
  expect(await read()).toBe('Gaul');
});

test('a process whose reads all hit still notices a revoked right', async () => {
  const { role, url } = await fixture.database.createRole('revoked');
  const { read } = open({ connectionString: url });
  await warm(read);
  await fixture.database.outside(`revoke select on country from ${role}`);
  fixture.clock.advance('31s');
  await eventually(() =>
    read().then(
      () => false,
      ({ code }) => code === '42501',
    ),
  );
});
