import { afterAll, beforeAll, expect, test } from '@jest/globals';
import pg from 'pg';
import { Catalog } from '../../../src/sql/catalog/catalog.ts';
import { CATALOG_QUERY, identityOf } from '../../../src/sql/catalog/queries/catalog-query.ts';
import { askThrough } from '../../../src/sql/pg/ask.ts';
import { TracelessAsk } from '../../../src/sql/pg/traceless-ask.ts';
import { createDatabase } from '../../support/database.ts';

const MANY = Array.from({ length: 20 }, (_, index) => `c${index}`);
let database;

beforeAll(async () => {
  database = await createDatabase(`
    create collation caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
    create type mood as enum ('good');
    create domain label as varchar(9);
    create table plain (id int primary key, code text unique, at timestamptz);
    create table odd (gone int, "two  words" uuid unique, m mood, l label, c text collate caseless unique,
      p bigint references plain, g bigint generated always as (p + 1) stored, unique (p, "two  words"));
    alter table odd drop gone;
    create table indexed (id int primary key, ${MANY.map((name) => `${name} int`)});
    ${MANY.toReversed()
      .map((name) => `create index on indexed (${name});`)
      .join('')}
    create table referring (${MANY.map((name) => `${name} int references plain`)});
    create table parent (id int primary key);
    create table heir (n int unique) inherits (parent);
    create table whole (id int primary key) partition by hash (id);
    create table part partition of whole for values with (modulus 1, remainder 0);
    create table secured (id int);
    create policy own on secured using (id = 1);
    create table ruled (id int);
    create rule copy as on insert to ruled do also insert into secured values (new.id);
    create materialized view summary as select id from plain;
    create view above as select id from summary`);
});
afterAll(() => database.drop());

async function read(client = database.pool) {
  const text = await new TracelessAsk().run(askThrough(client.query.bind(client)), CATALOG_QUERY);
  const catalog = new Catalog(JSON.parse(text), 'catalog:');
  return { text, catalog, relation: (name) => catalog.findRelations('public', name, [])[0] };
}

test('layouts keep the values that installed triggers and shared entries hold', async () => {
  const { relation } = await read();
  const released = {
    plain: 856365545,
    odd: 993823110,
    indexed: 397922448,
    referring: 40925983,
    parent: 1049002738,
    heir: 945721154,
    whole: 967380141,
    part: 364041370,
  };
  expect(Object.fromEntries(Object.keys(released).map((name) => [name, relation(name).layout]))).toEqual(
    released,
  );
});

test('a column knows its type, and whether that is textual', async () => {
  const { relation } = await read();
  const columns = [...relation('odd').columns.values()];
  expect(columns.map(({ name, typeId }) => ({ name, typeId }))).toEqual(
    await database.outside(`select attname as name, atttypid as "typeId" from pg_attribute
      where attrelid = 'odd'::regclass and attnum > 0 and not attisdropped order by attnum`),
  );
  expect(columns.filter(({ isTextual }) => isTextual).map(({ name }) => name)).toEqual(['m', 'l', 'c']);
});

test.each([
  ['refresh materialized view summary', ['summary', 'above']],
  ['lock table odd', ['odd']],
  ['lock table secured', ['secured', 'ruled']],
  ['lock table indexed', []],
])('during "%s", only the definitions behind the lock are missing', async (statement, missing) => {
  const before = await read();
  const holder = await database.pool.connect();
  await holder.query(`begin; ${statement}`);
  const during = await read().finally(() => holder.query('rollback').finally(() => holder.release()));
  const names = ['plain', 'odd', 'indexed', 'secured', 'ruled', 'summary', 'above'];
  expect(names.filter((name) => !during.relation(name).isComplete)).toEqual(missing);
  expect([before.catalog.isComplete, during.catalog.isComplete]).toEqual([true, missing.length === 0]);
  expect(identityOf(during.text)).toBe(identityOf(before.text));
});

test.each([
  'create or replace view above as select id from summary where id > 0',
  'alter policy own on secured using (id = 2)',
  'create or replace rule copy as on insert to ruled do also delete from secured',
])('the identity changes with "%s"', async (statement) => {
  const before = await read();
  await database.outside(statement);
  expect(identityOf((await read()).text)).not.toBe(identityOf(before.text));
});

test("the result is the same for any role, path and temporary table, and the connection's settings stay", async () => {
  const client = new pg.Client((await database.createRole('low')).url);
  const { text } = await read();
  await client.connect();
  try {
    await client.query(
      `set search_path = nowhere; create temporary table pg_class (id serial primary key, m public.mood); do 'begin end'`,
    );
    const settings = async () => (await client.query('show all')).rows;
    const before = await settings();
    expect((await read(client)).text).toBe(text);
    expect(await settings()).toEqual(before);
  } finally {
    await client.end();
  }
});

test('a schema that repeats the tables of another adds little to the text', async () => {
  const addSchemas = async (names) => {
    for (const schema of names) {
      await database.outside(`create schema ${schema}; create table ${schema}.t (id int primary key,
        up int references ${schema}.t, ${MANY.map((name) => `${name} text`)})`);
    }
    return read();
  };
  const first = await addSchemas(['a']);
  const { text, catalog } = await addSchemas(['b', 'c', 'd']);
  expect(text.length - first.text.length).toBeLessThan(3 * 100);
  const [table] = catalog.findRelations(undefined, 't', ['nowhere', 'public', 'c', 'a']);
  expect([table.schema, table.columns.size, table.references[0].from]).toEqual(['c', 22, table]);
  expect(catalog.relationsNamed('T').map(({ schema }) => schema)).toEqual(['a', 'b', 'c', 'd']);
});
