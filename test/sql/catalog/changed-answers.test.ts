import { describe, expect, test } from '@jest/globals';
import pg from 'pg';
import { observePool } from '../../../adapters/postgres/index.ts';
import { eventually } from '../../support/eventually.ts';
import { hit, warm } from '../../support/expectations.ts';
import { ORMS, useFixture } from '../../support/orms.ts';

const fixture = useFixture(`
  create materialized view sizes as select count(*) from city;
  create function log_command() returns event_trigger language plpgsql as $$
    begin insert into audit (note) values (tg_tag); end $$`);
let count = 0;

function openPool(url = fixture.url) {
  const pool = observePool(
    fixture.cache({ defaults: { ttl: '1h' } }),
    new pg.Pool({ connectionString: url }),
    { reads: true, global: true },
  );
  fixture.onEnd(() => pool.end());
  return pool;
}

/** Lets the periodic check run, and waits until `read` gives another answer than `before`. */
async function answerAfterCheck(sendStatement, read, before) {
  fixture.clock.advance('30s');
  await sendStatement();
  let answer;
  await eventually(async () => {
    answer = await read().catch(({ message }) => message);
    return JSON.stringify(answer) !== JSON.stringify(before);
  }, 10_000);
  return answer;
}

const DENIED = expect.stringMatching(/permission denied/);
const SECURED = 'alter table t enable row level security;';

// ME is the login, and TEAM a role that it is a member of.
test.each([
  ['revoke select on t from ME', 'grant select on t to ME', 'select n from t', DENIED],
  ['revoke select (n) on t from ME', 'grant select (n) on t to ME', 'select n from t', DENIED],
  ['revoke usage on schema SPACE from ME', 'grant select on t to ME', 'select n from SPACE.t', DENIED],
  ['revoke TEAM from ME', 'grant select on t to TEAM', 'select n from t', DENIED],
  ['alter role ME nosuperuser', 'alter role ME superuser', 'select n from t', DENIED],
  ['alter table t owner to current_user', 'alter table t owner to ME', 'select n from t', DENIED],
  [
    'revoke execute on function f from public',
    "create function f() returns int stable language sql as 'select 1'; grant select on t to ME",
    'select f() from t',
    DENIED,
  ],
  [
    'alter policy p on t to current_user',
    `${SECURED} grant select on t to ME; create policy p on t to ME using (true)`,
    'select n from t',
    [],
  ],
  [
    'alter role ME nobypassrls',
    `${SECURED} grant select on t to ME; alter role ME bypassrls`,
    'select n from t',
    [],
  ],
  [
    "alter type e rename value 'a' to 'b'",
    "create type e as enum ('a'); alter table t add m e default 'a'; grant select on t to ME",
    'select m from t',
    [{ m: 'b' }],
  ],
  [
    'alter type c rename attribute a to b',
    "create type c as (a int); alter table t add m c default '(1)'; grant select on t to ME",
    'select (m).a from t',
    expect.stringMatching(/not found/),
  ],
  [
    'alter domain d add check (value > 1)',
    'create domain d as int; grant select on t to ME',
    'select n::d from t',
    expect.stringMatching(/violates check/),
  ],
])('the cache notices from elsewhere: %s', async (change, setUp, sql, expected) => {
  const space = `s${++count}`;
  const { role, url } = await fixture.database.createRole(space);
  const named = (text) =>
    text.replaceAll('ME', role).replaceAll('TEAM', `${role}_team`).replaceAll('SPACE', space);
  const outside = (text) => fixture.database.outside(named(`set local search_path = SPACE; ${text}`));
  await outside(`create schema SPACE; create role TEAM role ME; grant usage on schema SPACE to ME;
    alter role ME set search_path = SPACE; create table t (n int); insert into t values (1); ${setUp}`);
  const cache = fixture.cache({ defaults: { ttl: '1h' }, scope: () => 'tenant' });
  const pool = observePool(cache, new pg.Pool({ connectionString: url }), { reads: true, global: true });
  fixture.onEnd(() => pool.end());
  const read = async () => (await pool.query(named(sql))).rows;
  const before = await warm(read);
  await outside(change);
  expect(await answerAfterCheck(() => pool.query('select now()'), read, before)).toEqual(expected);
});

test.each(ORMS)('$name: a right that is revoked from elsewhere is noticed', async (kind) => {
  const { role, url } = await fixture.database.createRole(`orm${++count}`);
  const orm = await fixture.open(kind, { url });
  const read = async () => orm.all('Tag');
  const before = await warm(read);
  await fixture.database.outside(`revoke select on tag from ${role}`);
  expect(await answerAfterCheck(() => orm.all('Country'), read, before)).toEqual(DENIED);
});

describe('an event trigger that writes', () => {
  async function createTrigger(condition = '') {
    await fixture.database.outside(
      `create event trigger log on ddl_command_end ${condition} execute function log_command()`,
    );
    fixture.onEnd(() => fixture.database.outside('drop event trigger log'));
  }

  test.each([
    'refresh materialized view sizes',
    "comment on table tag is 'labels'",
    'reindex index tag_pkey',
    "do $$ begin comment on table tag is 'x'; end $$",
  ])('evicts what it writes on: %s', async (command) => {
    await createTrigger();
    const pool = openPool();
    const notes = async () => (await pool.query('select note from audit order by id')).rows;
    const countries = async () => (await pool.query('select name from country order by id')).rows;
    const [, before] = [await warm(notes), await warm(countries)];
    await pool.query(command);
    expect(await notes()).toEqual(await fixture.database.outside('select note from audit order by id'));
    expect(await hit(countries)).toEqual(before);
  });

  test.each(ORMS)('$name: evicts on a refresh', async (kind) => {
    await createTrigger("when tag in ('refresh materialized view')");
    const orm = await fixture.open(kind);
    const before = await warm(() => orm.count('Audit'));
    await orm.execute('refresh materialized view sizes');
    expect(await orm.count('Audit')).toBe(before + 1);
  });

  test('evicts nothing on a command that does not fire it', async () => {
    await createTrigger("when tag in ('COMMENT')");
    const pool = openPool();
    const notes = async () => (await pool.query('select note from audit')).rows;
    const before = await warm(notes);
    await pool.query('refresh materialized view sizes');
    expect(await hit(notes)).toEqual(before);
  });
});
