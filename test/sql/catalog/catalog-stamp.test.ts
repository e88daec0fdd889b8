import { afterAll, beforeAll, expect, test } from '@jest/globals';
import pg from 'pg';
import { startEmbeddedPostgres } from '../../../examples/support/embedded-postgres.ts';
import { readCatalog } from '../../../src/sql/catalog/read-catalog.ts';
import { askThrough } from '../../../src/sql/pg/ask.ts';
import { TracelessAsk } from '../../../src/sql/pg/traceless-ask.ts';
import { SCHEMA, withUrl } from '../../support/database.ts';

// A server of its own, since the roles that other tests create change the stamp of every database.
let server, client, ask;

beforeAll(async () => {
  server = await startEmbeddedPostgres();
  client = new pg.Client({ connectionString: server.url });
  await client.connect();
  await client.query(`${SCHEMA}; create materialized view sizes as select count(*) from city; create role reader;
    create temp table first (id int primary key, note text)`);
  ask = (sql) => new TracelessAsk().run(askThrough(client.query.bind(client)), sql);
}, 60_000);

afterAll(async () => {
  await client.end();
  await server.stop();
});

async function isReadAgainAfter(sql) {
  const known = await readCatalog(ask, undefined);
  await client.query(sql);
  return (await readCatalog(ask, known)) !== known;
}

test.each([
  "insert into tag (name) values ('x')",
  'truncate audit',
  'vacuum analyze',
  'refresh materialized view sizes',
  'create temp table scratch (id int primary key, note text default 1 check (id > 0))',
  "alter role reader password 'new'",
])('the catalog is not read again after: %s', async (sql) => {
  expect(await isReadAgainAfter(sql)).toBe(false);
});

test.each([
  'alter table tag add note text',
  'alter table tag rename note to remark',
  'alter table audit rename to log',
  'alter table tag disable trigger audit_tag',
  'alter table secret enable row level security',
  'create policy own on secret using (true)',
  'alter table secret owner to reader',
  'alter role reader bypassrls',
  'grant pg_monitor to reader',
  'alter view place set (security_invoker)',
  'create or replace view city_of_state as select id, name, 1 as country_id from city',
  'alter function audit_tag() security definer',
  'alter table reading detach partition reading_low',
  'alter table city drop constraint city_state_id_fkey',
  'create unique index on tag (name)',
  'create domain positive as int check (value > 0)',
  'create schema reader',
])('the catalog is read again after: %s', async (sql) => {
  expect(await isReadAgainAfter(sql)).toBe(true);
});

test('logins that come and go on the server leave the name of the catalog alone', async () => {
  const url = withUrl(server.url, { username: 'first' });
  await client.query('create role app; grant select on tag to app; create role first login in role app');
  const first = new pg.Client(url);
  await first.connect();
  const name = async () =>
    (await readCatalog((sql) => new TracelessAsk().run(askThrough(first.query.bind(first)), sql), undefined))
      .catalog.dependency;
  const before = await name();
  await client.query('create role second login in role app; create role stranger bypassrls');
  expect(await name().finally(() => first.end())).toBe(before);
});

test('a right on all data that is revoked changes the name of the catalog', async () => {
  await client.query('grant pg_read_all_data to reader');
  const known = await readCatalog(ask, undefined);
  await client.query('revoke pg_read_all_data from reader');
  expect((await readCatalog(ask, known)).catalog.dependency).not.toBe(known.catalog.dependency);
});
