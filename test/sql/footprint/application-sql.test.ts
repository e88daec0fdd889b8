// The SQL that ORMs send for real applications: what it leaves cached, and what it must evict.
import { describe, expect, test } from '@jest/globals';
import pg from 'pg';
import { observePool } from '../../../adapters/postgres/index.ts';
import { classes } from '../../support/entities.ts';
import { hit, miss, warm } from '../../support/expectations.ts';
import { openRaw } from '../../support/observed-pool.ts';
import { MIKRO_ORM, ORMS, useFixture } from '../../support/orms.ts';

const fixture = useFixture(`
  create table product (id text primary key, handle text, title text);
  create index on product (handle);
  create table variant (id text primary key, product_id text references product on delete cascade on update cascade, title text);
  create table price (id int primary key, variant_id text references variant on delete cascade on update cascade);
  create table review (id int primary key, product_id text references product on delete set null);
  create table advert (id int primary key, product_id text default 'p2' references product on delete set default);
  create table folder (id int primary key, parent int references folder on delete cascade);

  create table link (id int primary key, product_id text references product on delete set null);
  create function relink() returns trigger language plpgsql as $$ begin new.product_id = 'p2'; return new; end $$;
  create trigger relink before update on link for each row execute function relink();

  create table shelf (shop int, id int, primary key (shop, id));
  create table box (id int primary key, shelf int, shop int,
    foreign key (shop, shelf) references shelf on delete set null (shelf) on update cascade);
  create index on box (shop);

  create table seat (id int primary key deferrable initially deferred, hall int);
  create index on seat (hall);

  create collation caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
  create table brand (name text collate caseless primary key);
  create table model (id int primary key, brand text collate caseless references brand on delete cascade);
`);
const SEED = `
  truncate product, folder, shelf, brand, seat cascade;
  insert into product values ('p1', 'shirt', ''), ('p2', 'cap', ''), ('p3', 'sock', '');
  insert into variant values ('v1', 'p1', ''), ('v2', 'p2', ''), ('v3', 'p3', '');
  insert into price values (1, 'v1'), (2, 'v2');
  insert into review values (1, 'p1'), (2, 'p2');
  insert into advert values (1, 'p1');
  insert into link values (1, 'p1');
  insert into folder values (1, null), (2, 1), (3, 2), (4, 3);
  insert into shelf values (1, 2), (2, 1);
  insert into box values (1, 2, 1), (2, 1, 2);
  insert into seat values (1, 1);
  insert into brand values ('ACME');
  insert into model values (1, 'acme');
`;

async function afterWrite(sql, writing) {
  await fixture.database.outside(SEED);
  const { reader, write } = await openRaw(fixture);
  const before = await warm(reader(sql));
  expect((await write(writing)).rowCount).toBeGreaterThan(0);
  return { read: reader(sql), before, now: await fixture.database.outside(sql) };
}

async function expectKept(_, sql, writing) {
  const { read, now } = await afterWrite(sql, writing);
  expect(await hit(read)).toEqual(now);
}

async function expectEvicted(_, sql, writing) {
  const { read, before, now } = await afterWrite(sql, writing);
  expect(now).not.toEqual(before);
  expect(await miss(read)).toEqual(now);
}

const variantsOf = (product) => `select * from variant where product_id in ('${product}') order by id`;

describe('a batch update', () => {
  const batch = (
    product,
    id = 'v1',
  ) => `update variant set id = case when (id = 'v1') then '${id}' else id end,
    product_id = case when (id = 'v1') then '${product}' else product_id end where id in ('v1')`;
  const retitle = (condition, ids) => `update variant set title = 'new',
    product_id = case when ${condition} then 'p1' else product_id end where id in (${ids})`;
  const TITLED = "select id from variant where product_id = 'p2' and title = 'new'";

  test.each([
    ['another list', variantsOf('p2'), batch('p1')],
    ['a list that its row does not move to', variantsOf('p2'), batch('p3')],
    ['the children of another row', "select * from price where variant_id in ('v2')", batch('p1')],
    ['a row that is missing', "select * from variant where id = 'v9'", batch('p1')],
  ])('keeps %s', expectKept);

  test.each([
    ['the list that its row enters', variantsOf('p2'), batch('p2')],
    ['the list that its row leaves', variantsOf('p1'), batch('p2')],
    ['the new id of its row', "select * from variant where id = 'v9'", batch('p1', 'v9')],
    ['the list of a row that has no branch', TITLED, retitle("id = 'v1'", "'v1', 'v2'")],
    ['the list of a row whose branch asks for more', TITLED, retitle("id = 'v2' and title = 'x'", "'v2'")],
    ['the list of a row whose branch is no equality', TITLED, retitle("id <> 'v2'", "'v2'")],
    ['the list of a row whose branch differs by a space', TITLED, retitle("id = 'v2 '", "'v2'")],
    ['the list of a row if neither value is known', TITLED, retitle("id = E'v\\061'", "E'v\\062'")],
    [
      'the list that another column names',
      variantsOf('p2'),
      "update variant set product_id = case when id = 'v3' then 'p1' else 'p2' || title end where id = 'v1'",
    ],
  ])('evicts %s', expectEvicted);
});

describe('a cascade', () => {
  const DELETE = "delete from product where id = 'p1'";
  const RENAME = "update variant set id = 'v9' where id = 'v1'";
  const UNSHELVE = 'delete from shelf where shop = 1 and id = 2';
  const listOf = (table, product) => `select * from ${table} where product_id = '${product}' order by id`;

  test.each([
    ['the children of another parent', variantsOf('p2'), DELETE],
    ['a count of them', "select count(*)::int from variant where product_id = 'p2'", DELETE],
    ['them if it sets null', listOf('review', 'p2'), DELETE],
    [
      'them if the key is returned',
      variantsOf('p2'),
      "delete from product where handle = 'shirt' returning id",
    ],
    ['them if a key changes', "select * from price where variant_id = 'v2'", RENAME],
    ['them under a composite key', 'select * from box where shop = 2 and shelf = 1', UNSHELVE],
  ])('keeps %s', expectKept);

  test.each([
    ['the children', variantsOf('p1'), DELETE],
    ['a page of them', `${variantsOf('p1')} limit 1`, DELETE],
    ['a child by its id', "select title from variant where id = 'v1'", DELETE],
    [
      'the children of a parent that is not named',
      variantsOf('p1'),
      "delete from product where handle = 'shirt'",
    ],
    ['the grandchildren', "select * from price where variant_id = 'v1'", DELETE],
    [
      'the descendants in its own table',
      'select * from folder where parent = 3',
      'delete from folder where id = 1',
    ],
    ['the list that it sets to null', listOf('review', 'p1'), DELETE],
    ['the rows without a parent', 'select id from review where product_id is null', DELETE],
    ['the list of the default', listOf('advert', 'p2'), DELETE],
    ['the list that a trigger chooses', listOf('link', 'p2'), DELETE],
    ['the list of the old key', "select * from price where variant_id = 'v1'", RENAME],
    ['the list of the new key', "select * from price where variant_id = 'v9'", RENAME],
    ['the children under a composite key', 'select id from box where shop = 1 and shelf = 2', UNSHELVE],
    ['the list of a column that is not set to null', 'select * from box where shop = 1', UNSHELVE],
    [
      'children that spell the key otherwise',
      "select * from model where brand = 'acme'",
      "delete from brand where name = 'ACME' returning name",
    ],
    [
      'the children of a row that a WITH query deletes',
      variantsOf('p3'),
      `with gone as (delete from product where id = 'p3') ${DELETE}`,
    ],
  ])('evicts %s', expectEvicted);
});

describe('a subquery that pages', () => {
  const page = (
    handles,
    offset = 0,
  ) => `select p.*, v.id variant from product p left join variant v on p.id = v.product_id
    where p.id in (select p.id from (select p.id from product p where p.handle in (${handles})
      group by p.id order by p.id limit 1 offset ${offset}) p) order by p.id, v.id`;
  const SHIRT = page("'shirt'");
  const insert = (handle) => `insert into product (id, handle) values ('p0', '${handle}')`;

  test.each([
    ['an insert with another handle', SHIRT, insert('hat')],
    ['an update of another row', SHIRT, "update product set title = 'new' where id = 'p2'"],
    ['a child of another row', SHIRT, "insert into variant (id, product_id) values ('v9', 'p2')"],
  ])('stays after %s', expectKept);

  test.each([
    ['an insert with its handle', SHIRT, insert('shirt')],
    ['an update of its row', SHIRT, "update product set title = 'new' where id = 'p1'"],
    ['a row has taken its handle', page("'hat'"), "update product set handle = 'hat' where id = 'p2'"],
    ['a child of its row', SHIRT, "insert into variant (id, product_id) values ('v9', 'p1')"],
    ['a delete before its offset', page("'shirt', 'cap'", 1), "delete from product where id = 'p1'"],
    [
      'an insert that matches a column which is not unique',
      "select id from variant where product_id in (select product_id from variant where id = 'v1') order by id",
      "insert into variant (id, product_id) values ('v9', 'p1')",
    ],
    [
      'an update of a row that another column refers to',
      'select * from folder where id in (select parent from folder where id = 3)',
      'update folder set parent = null where id = 2',
    ],
  ])('goes after %s', expectEvicted);

  test('shows a transaction the duplicate that a deferred primary key lets it insert', async () => {
    await fixture.database.outside(SEED);
    const pool = observePool(fixture.cache(), new pg.Pool({ connectionString: fixture.url }), {
      reads: true,
      global: true,
    });
    const client = await pool.connect();
    fixture.onEnd(() => {
      client.release(true);
      return pool.end();
    });
    const sql = 'select hall from seat where id in (select id from seat where hall = 1) order by hall';
    const read = async () => (await client.query(sql)).rows;
    await warm(read);
    await client.query('begin');
    await client.query('insert into seat (id, hall) values (1, 2)');
    expect(await read()).toEqual([{ hall: 1 }, { hall: 2 }]);
  });

  test('stays after an insert elsewhere when MikroORM writes it', async () => {
    const orm = await fixture.open(MIKRO_ORM);
    const options = { limit: 50, populate: ['states'], strategy: 'joined' };
    const read = () => orm.all('Country', { code: ['FR', 'IT'] }, options);
    const before = await warm(read);
    await orm.insert('Country', { code: 'ES', name: 'Spain' });
    expect(await hit(read)).toEqual(before);
    await orm.insert('Country', { code: 'IT', name: 'Italy' });
    expect(await miss(read)).toHaveLength(2);
  });
});

test("MikroORM's flush of several entities evicts only the lists that they leave and enter", async () => {
  const orm = await fixture.open(MIKRO_ORM);
  const statesOf = (country) => () => orm.all('State', { country });
  const kept = await warm(statesOf(2));
  await warm(statesOf(1));
  await warm(statesOf(3));
  const em = orm.em();
  for (const state of await em.find(classes.State, { country: 1 }, { cache: false }))
    em.assign(state, { country: 3 });
  await em.flush();
  expect(await hit(statesOf(2))).toEqual(kept);
  expect(await miss(statesOf(1))).toEqual([]);
  expect(await miss(statesOf(3))).toHaveLength(2);
});

test.each(ORMS)("$name's delete evicts only the children of its own row", async (kind) => {
  const orm = await fixture.open(kind);
  const statesOf = (country) => () => orm.all('State', { country });
  const kept = await warm(statesOf(1));
  await warm(statesOf(2));
  await orm.remove('Country', { id: 2 });
  expect(await hit(statesOf(1))).toEqual(kept);
  expect(await miss(statesOf(2))).toEqual([]);
});
