import { expect, test } from '@jest/globals';
import pg from 'pg';
import { observePool } from '../../adapters/postgres/index.ts';
import { hostOf } from '../../src/cache/adapter-host.ts';
import { hit, miss, neverCached, warm } from '../support/expectations.ts';
import { openRaw } from '../support/observed-pool.ts';
import { ORMS, PRISMA, useFixture } from '../support/orms.ts';

const fixture = useFixture();
const range = (length) => Array.from({ length }, (_, index) => index + 1);

test.each(ORMS)('$name caches a lookup of 20,000 ids, and a write evicts it', async (kind) => {
  const orm = await fixture.open(kind);
  const read = () => orm.count('Country', { id: { [kind === PRISMA ? 'in' : '$in']: range(20_000) } });
  expect(await warm(read)).toBe(3);
  await orm.insert('Country', { code: 'IT', name: 'Italy' });
  expect(await warm(read)).toBe(4);
});

test('a bulk insert evicts its table only, and a call among its rows is still seen', async () => {
  const { reader, write } = await openRaw(fixture);
  const rows = range(50_000).map((n) => `(${n + 10}, 'dog', 'it''s (${n})')`);
  await warm(reader('select id from tag'));
  await warm(reader('select name from animal where id = 40000'));
  await write(`insert into animal (id, kind, name) values ${rows.join(', ')}`);
  expect(await reader('select name from animal where id = 40000')()).toHaveLength(1);
  expect(await hit(reader('select id from tag'))).toHaveLength(2);

  await write(
    "create or replace function untag() returns text language sql as $$ delete from tag; select 'x' $$",
  );
  await warm(reader('select id from tag'));
  await write(
    `insert into animal (id, kind, name) values ${rows.join(', ')}, (5, 'dog', untag()) on conflict do nothing`,
  );
  expect(await reader('select id from tag')()).toEqual([]);
});

test.each([
  ['too long', `update country set name = 'x' where ${' '.repeat(600_000)} true`],
  ['too dense', `update country set name = 'x' where id = any(array[${'id,'.repeat(70_000)}id])`],
  ['nested too deeply', `update country set name = 'x' where ${'(id + '.repeat(800)}1${')'.repeat(800)} > 0`],
])('a statement that is %s still runs, and evicts', async (_, statement) => {
  const { reader, write } = await openRaw(fixture);
  const read = reader('select name from country where id = 1');
  await warm(read);
  await warm(reader('select id from tag'));
  await write(statement);
  expect(await warm(read)).toEqual([{ name: 'x' }]);
  await miss(reader('select id from tag'));
});

test("concurrent callers each get a pool's result that is too large, parsed once", async () => {
  const cache = fixture.cache({ maxSize: '100kb' });
  const pool = observePool(cache, new pg.Pool({ connectionString: fixture.url }), {
    reads: true,
    global: true,
  });
  fixture.onEnd(() => pool.end());
  const read = () => pool.query('select n from country, generate_series(1, 5000) n where id = 1 order by n');
  await read();
  const results = await Promise.all([read(), read(), read()]);
  for (const { rows } of results) expect(rows).toEqual(range(5000).map((n) => ({ n })));
  expect([new Set(results.map(({ rows }) => rows)).size, cache.stats().bypasses['too-large']]).toEqual([
    3,
    expect.any(Number),
  ]);
});

test('a read whose key is too large is answered', async () => {
  const orm = await fixture.open(PRISMA);
  expect(
    await neverCached(orm.cache, 'no-key', () => orm.all('Country', { name: 'x'.repeat(5 * 2 ** 20) })),
  ).toEqual([]);
});

test.each(ORMS)('$name answers a read whose result is too large', async (kind) => {
  const orm = await fixture.open(kind, { cache: fixture.cache({ maxSize: '100kb' }) });
  await orm.update('Country', { id: 1 }, { motto: 'x'.repeat(60_000) });
  expect((await neverCached(orm.cache, 'too-large', () => orm.one('Country', { id: 1 }))).motto).toHaveLength(
    60_000,
  );
});

test.each(ORMS)('$name answers a read whose result is nested too deeply to copy', async (kind) => {
  const orm = await fixture.open(kind);
  await fixture.database.outside(
    `update state set info = '${'['.repeat(300)}${']'.repeat(300)}' where id = 1`,
  );
  expect((await neverCached(orm.cache, 'uncopyable', () => orm.one('State', { id: 1 }))).info).toHaveLength(
    1,
  );
});

test.each(ORMS)('$name is not failed by a broken parser, listener or scope', async (kind) => {
  let scope = () => 'a';
  const orm = await fixture.open(kind, { cache: fixture.cache({ scope: () => scope() }) });
  const broken = () => {
    throw new Error('broken');
  };
  const name = async () => (await orm.one('Country', { id: 1 })).name;
  const stops = ['hit', 'miss', 'invalidation'].map((event) => orm.cache.on(event, broken));
  expect(await warm(name)).toBe('France');
  stops.forEach((stop) => stop());
  expect(fixture.takeErrors()).toEqual(['CALLBACK_FAILED', 'CALLBACK_FAILED']);

  hostOf(orm.cache, 'cache').database.analyser.statements.parse = broken;
  await orm.update('Country', { id: 1 }, { name: 'Gaul' });
  expect(await neverCached(orm.cache, 'not-understood', name)).toBe('Gaul');
  scope = broken;
  expect(await neverCached(orm.cache, 'no-key', name)).toBe('Gaul');
  expect(new Set(fixture.takeErrors())).toEqual(new Set(['INTERNAL_FAULT', 'CALLBACK_FAILED']));
});

test.each(ORMS)(
  '$name with verify reports a hit that differs from the database, and drops it',
  async (kind) => {
    const orm = await fixture.open(kind, { cache: fixture.cache({ verify: 1 }) });
    const name = async () => (await orm.one('Country', { id: 1 })).name;
    for (let round = 0; round < 2; round++) expect(await miss(name)).toBe('France');
    expect([orm.cache.stats().hits, fixture.errors]).toEqual([1, []]);

    await fixture.database.outside("update country set name = 'Gaul' where id = 1");
    expect(await name()).toBe('Gaul');
    expect(fixture.errors[0].message).toMatch(/Country\.find.* differed.*public\.country/);
    expect([fixture.takeErrors(), orm.cache.stats().entries]).toEqual([['VERIFY_MISMATCH'], 0]);
  },
);

test("a transaction with too many changes to keep still evicts the reads of its table's partitions", async () => {
  const { reader, pool } = await openRaw(fixture);
  const read = reader('select count(*)::int from reading_high');
  expect(await warm(read)).toEqual([{ count: 1 }]);
  const client = await pool.connect();
  await client.query('begin');
  for (let batch = 1; batch <= 10; batch++) {
    const rows = Array.from({ length: 1000 }, (_, row) => `(${batch * 1000 + row}, 0)`);
    await client.query(`insert into reading (id, value) values ${rows} returning id`);
  }
  await client.query('commit');
  client.release();
  expect(await read()).toEqual([{ count: 10_001 }]);
});
