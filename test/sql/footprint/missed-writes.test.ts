import { describe, expect, test } from '@jest/globals';
import pg from 'pg';
import { observePool } from '../../../adapters/postgres/index.ts';
import { hit, miss, warm } from '../../support/expectations.ts';
import { ORMS, useFixture } from '../../support/orms.ts';

const fixture = useFixture(`
  create table item (id int primary key, name text, token uuid, score real);
  create index on item (name);

  create table parcel (id int, zone int, name text, primary key (id, zone)) partition by list (zone);
  create index on parcel (id);
  create table parcel_1 partition of parcel for values in (1);
  create table parcel_2 partition of parcel for values in (2);
  create table parcel_3 partition of parcel for values in (3);
  create function skip() returns trigger language plpgsql as $$ begin return null; end $$;
  create trigger skip before insert on parcel_2 for each row execute function skip();
  create function send_parcel() returns void language sql as $$ update parcel set zone = 2 where id = 1 $$;

  create table letter (id int primary key, name text, note text) partition by hash (id);
  create table letter_0 partition of letter for values with (modulus 1, remainder 0);
  create function annotate() returns trigger language plpgsql as $$ begin new.note = 'seen'; return new; end $$;
  create trigger annotate before insert on letter for each row execute function annotate();

  create table parent (id int primary key, name text);
  create table child (id int primary key, parent_id int references parent);
  create function drop_parent() returns void language plpgsql as $$ begin
    execute format('alter table %I disable trigger all', 'parent');
    delete from parent;
    execute format('alter table %I enable trigger all', 'parent');
  end $$;

  create table sequences (n int);
  create table domains (n int);
  create function with_path() returns void language sql set search_path = public as $$ insert into sequences values (1) $$;
  create function as_owner() returns void language plpgsql security definer as $$ begin insert into domains values (1); end $$;
  create function declared() returns void language plpgsql as $$ begin execute 'insert into sequences values (1)'; end $$;
`);
const SEED = `
  truncate item, parcel, letter, parent, child, sequences, domains;
  insert into item (id, name) values (3, 'three'), (7, 'seven');
  insert into parcel values (1, 1, 'a'), (2, 1, 'b');
  insert into letter values (1, 'a');
  insert into parent values (1, 'a');
  insert into child values (1, 1);
`;
const { server_version_num: version } = await serverVersion();
const testOn18 = version >= 180000 ? test : test.skip;

async function serverVersion() {
  const pool = new pg.Pool({ connectionString: process.env.POSTGRES_URL_OF_THIS_RUN });
  return (await pool.query('show server_version_num').finally(() => pool.end())).rows[0];
}

function openPool(cache, config, options = { reads: true }) {
  const pool = observePool(cache, new pg.Pool({ connectionString: fixture.url, ...config }), options);
  fixture.onEnd(() => pool.end());
  return pool;
}

describe.each([...ORMS, { name: 'a pool' }])('with reads on $name', (kind) => {
  async function open(cacheOptions = {}) {
    await fixture.database.outside(SEED);
    const cache = fixture.cache(cacheOptions);
    const pool = openPool(cache);
    const orm = kind.open && (await fixture.open(kind, { cache }));
    const query = orm ? orm.query : async (sql) => (await pool.query(sql)).rows;
    return { cache, pool, reader: (sql) => () => cache.withPolicy({}, () => query(sql)) };
  }

  /** The write changes what the read returns, and the cache shows that. */
  async function expectFresh(sql, write, values?) {
    const { pool, reader } = await open();
    const before = await warm(reader(sql));
    await pool.query(write, values);
    const after = await fixture.database.outside(sql);
    expect(after).not.toEqual(before);
    expect(await miss(reader(sql))).toEqual(after);
  }

  testOn18.each([
    'delete from item where id = 3 returning new.*',
    "delete from item where name = 'three' returning new.id",
    'delete from item where id = 3 returning with (new as n) n.*',
    'update item set id = 4 where id = 3 returning new.*',
    "update item set name = 'x' where id = 3 returning with (old as o) o.*",
  ])('%s evicts the row', (write) => expectFresh('select name from item where id = 3', write));

  test.each([
    ["update parcel set zone = 2 where name = 'a'"],
    ['update parcel set zone = id + 1 returning id, zone'],
    ['select send_parcel()'],
    ['merge into parcel using (select 1 as n) s on id = n when matched then update set zone = 2'],
  ])('%s evicts a row that a trigger drops on its way to another partition', (write) =>
    expectFresh('select name from parcel where id = 1', write),
  );

  test.each([
    ["name = '7'", 'update item set name = $1 where id = $1', '007'],
    ["name = '7'", 'update item set name = $1::text where id = $1', '+7'],
    ["name = '7'", 'insert into item (id, name) values ($1::int + 1, $1)', '007'],
    ["name = '7'", 'update item set name = $1 where id = abs($1 + 0)', ' 7'],
    ["name = 'true'", 'update item set name = $1 where $1 and id = 7', 'yes'],
    [
      "name = 'aaaaaaaa-aaaa-aaaa-aaaa-aaaaaaaaaaaa'",
      'insert into item (id, token, name) values (1, $1::uuid, $1)',
      'A'.repeat(32),
    ],
  ])('a read of %s sees %s', (condition, write, value) =>
    expectFresh(`select id from item where ${condition}`, write, [value]),
  );

  test.each([
    [
      [
        'alter table parent disable trigger all',
        'delete from parent',
        'alter table parent enable trigger all',
      ],
    ],
    [['alter table parent disable trigger all; delete from parent; alter table parent enable trigger all']],
    [['select drop_parent()']],
  ])('a join sees a parent come back after %j', async (statements) => {
    const { pool, reader } = await open();
    const read = reader('select p.name from child c join parent p on p.id = c.parent_id where c.id = 1');
    for (const statement of statements) await pool.query(statement);
    expect(await warm(read)).toEqual([]);
    await pool.query("insert into parent (id, name) values (1, 'back')");
    expect(await read()).toEqual([{ name: 'back' }]);
  });

  test('a join sees a parent come back if the triggers were found disabled', async () => {
    const { pool, reader } = await open();
    await fixture.database.outside('alter table parent disable trigger all');
    await pool.query('comment on table parent is null; grant select on parent to public');
    await pool.query('delete from parent');
    await pool.query('alter table parent enable trigger all');
    const read = reader('select p.name from child c join parent p on p.id = c.parent_id where c.id = 1');
    expect(await warm(read)).toEqual([]);
    await pool.query("insert into parent (id, name) values (1, 'back')");
    expect(await read()).toEqual([{ name: 'back' }]);
  });

  test.each([
    ['with_path', 'sequences'],
    ['as_owner', 'domains'],
    ['declared', 'sequences'],
  ])('%s() evicts only %s, though the information_schema has that name too', async (name, table) => {
    const { pool, reader } = await open({ functions: { declared: { writes: ['sequences'] } } });
    const [written, other] = [reader(`select n from ${table}`), reader('select name from item where id = 3')];
    await warm(written);
    await warm(other);
    await pool.query(`select ${name}()`);
    expect(await miss(written)).toEqual([{ n: 1 }]);
    expect(await hit(other)).toEqual([{ name: 'three' }]);
  });

  test.each([
    ['null', () => null],
    ['another number', (text) => Number(text) + 100],
  ])('a write evicts its row though a type parser makes %s of the key', async (_, parse) => {
    const { cache, reader } = await open();
    const pool = openPool(cache, { types: { getTypeParser: (type) => (type === 23 ? parse : String) } });
    const [written, other] = [3, 7].map((id) => reader(`select name from item where id = ${id}`));
    await warm(written);
    await warm(other);
    await pool.query("delete from item where name like 'th%' returning id");
    expect(await written()).toEqual([]);
    expect(await hit(other)).toEqual([{ name: 'seven' }]);
  });
});

describe('on a pool', () => {
  async function open(config?) {
    await fixture.database.outside(SEED);
    const cache = fixture.cache();
    const pool = openPool(cache, config);
    const reader = (sql, values?) => async () =>
      (await cache.withPolicy({}, () => pool.query(sql, values))).rows;
    return { cache, pool, reader };
  }

  test('a value depends on the rows that it has read, whatever a type parser makes of their keys', async () => {
    const { cache } = await open();
    const types = { getTypeParser: (type) => (type === 23 ? (text) => Number(text) + 100 : String) };
    const pool = openPool(cache, { types }, {});
    const read = () =>
      cache.getOrSet(
        'names',
        async () => (await pool.query('select id, name from item order by id limit 5')).rows,
      );
    await warm(read);
    await pool.query("update item set name = 'x' where id = 3");
    expect((await read())[0]).toEqual({ id: 103, name: 'x' });
  });

  test('writes that are queued on one client each evict their own rows', async () => {
    const { pool, reader } = await open({ pipeline: true });
    const reads = [3, 7].map((id) => reader(`select score from item where id = ${id}`));
    for (const read of reads) await warm(read);
    const client = await pool.connect();
    const write = (name) => client.query('update item set score = 1 where name like $1 returning id', [name]);
    await Promise.all([write('none'), client.query('select 7 as id'), write('three')]).finally(
      client.release,
    );
    expect(await miss(reads[0])).toEqual([{ score: 1 }]);
    expect(await hit(reads[1])).toEqual([{ score: null }]);
  });

  test('a write whose caller declares the type of a parameter evicts what it stores', async () => {
    const { pool, reader } = await open();
    const read = reader("select id from item where name = '7'");
    expect(await warm(read)).toEqual([]);
    await pool.query({ text: 'update item set name = $1 where id = 3', values: ['007'], types: [23] });
    expect(await read()).toEqual([{ id: 3 }]);
  });

  test('a read whose parameter has two types sees a write', async () => {
    const { pool, reader } = await open();
    const read = reader('select id from item where $1::int > 0 and name = $1::text', ['007']);
    expect(await warm(read)).toEqual([]);
    await pool.query("update item set name = '7' where id = 3");
    expect(await read()).toEqual([{ id: 3 }]);
  });

  test.each([
    [
      'select name from item where id = 3',
      'update item set name = $2 where id = $1 and name <> $2 and id <= $1',
      [7, 'x'],
    ],
    ['select name from item where id = 3', 'update item set name = null where id = $1::int or id = $1', [7]],
    ['select name from letter where id = 1', "update letter set note = 'x' where id = 1", []],
  ])('%s stays after %s', async (sql, write, values) => {
    const { pool, reader } = await open();
    const before = await warm(reader(sql));
    await pool.query(write, values);
    expect(await hit(reader(sql))).toEqual(before);
  });
});
