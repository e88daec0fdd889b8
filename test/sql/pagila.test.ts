import { existsSync, readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { expect, test } from '@jest/globals';
import { from as copyFrom } from 'pg-copy-streams';
import { createCache } from '../../src/index.ts';
import { createDatabase } from '../support/database.ts';
import { MIKRO_ORM } from '../support/orms.ts';
import { sent } from '../support/wire.ts';

const FOLDER = new URL('../../../shared/data/pagila/', import.meta.url);
const isPresent = existsSync(FOLDER);
if (!isPresent) process.stderr.write('Skipping the Pagila test: ../shared/data/pagila is absent.\n');

async function loadPagila({ pool, name }) {
  const client = await pool.connect();
  await client.query(readFileSync(new URL('pagila-schema.sql', FOLDER), 'utf8'));
  const parts = readFileSync(new URL('pagila-data.sql', FOLDER), 'utf8').split(
    /^(COPY .* FROM stdin;)\n([^]*?)^\\\.$/m,
  );
  for (let index = 0; index < parts.length; index += 3) {
    await client.query(parts[index]);
    if (parts[index + 1])
      await pipeline(Readable.from([parts[index + 2]]), client.query(copyFrom(parts[index + 1])));
  }
  await client.query(`alter database ${name} set jit = off`);
  await client.query('set search_path = public; refresh materialized view rental_by_category; analyze');
  client.release(true);
}

/** Changes one plain column of every row, so that whatever shows that column changes too. */
const WRITES = `
  select distinct on (c.relname) c.relname as name, format('update %I set %I = %s', c.relname, a.attname,
    case t.typcategory when 'S' then format('reverse(%I)', a.attname) when 'N' then format('%I + 1', a.attname)
      else format('%I + interval ''1 day''', a.attname) end) as statement
  from pg_class c join pg_attribute a on a.attrelid = c.oid join pg_type t on t.oid = a.atttypid
  where c.relnamespace = 'public'::regnamespace and c.relkind in ('r', 'p') and a.attnum > 0
    and (t.typcategory = 'S' or t.typname = 'numeric' or a.attname = 'last_update')
  order by c.relname, t.typcategory = 'D', a.attnum`;

function digestOf(relation) {
  // All of actor_info takes seconds to compute. Each write changes every row, so ten actors show it as well.
  const rows = relation === 'actor_info' ? '(select * from actor_info where actor_id <= 10)' : relation;
  // Some views concatenate names in no fixed order, so their words are summed one by one.
  return /actor_info|film_list/.test(relation)
    ? `select sum(hashtext(word))::text as digest from ${rows} r, string_to_table(translate(r::text, ',:;"', '    '), ' ') word`
    : `select sum(hashtext(r::text))::text as digest from ${rows} r`;
}

(isPresent ? test : test.skip)(
  'on Pagila, no write leaves a read stale, and at least 90% of the unaffected reads stay warm',
  async () => {
    const database = await createDatabase('');
    const cache = createCache();
    await loadPagila(database);
    const orm = await MIKRO_ORM.open(cache, database.url);
    try {
      const relations = await database.outside(
        "select relname from pg_class where relnamespace = 'public'::regnamespace and relkind in ('r', 'p', 'v', 'm')",
      );
      const reads = relations.map(({ relname }) => digestOf(relname));
      const cached = (sql) => sent(() => cache.withPolicy({}, () => orm.query(sql)));
      const known = new Map();
      for (const sql of reads) known.set(sql, (await cached(sql)).value);

      const writes = (await database.outside(WRITES)).map(({ statement }) => statement);
      const counts = { affected: 0, unaffected: 0, warm: 0 };
      for (const write of [
        ...writes,
        'refresh materialized view rental_by_category',
        'update language set language_id = language_id + 10',
      ]) {
        await orm.execute(write);
        for (const sql of reads) {
          const [{ value, statements }, truth] = [await cached(sql), await database.outside(sql)];
          expect({ write, sql, value }).toEqual({ write, sql, value: truth });
          const isAffected = truth[0].digest !== known.get(sql)[0].digest;
          counts[isAffected ? 'affected' : 'unaffected']++;
          if (!isAffected && statements.length === 0) counts.warm++;
          known.set(sql, truth);
        }
      }
      process.stderr.write(
        `Pagila: ${reads.length} reads, ${writes.length + 2} writes, ${JSON.stringify(counts)}\n`,
      );
      expect(counts.affected).toBeGreaterThan(writes.length);
      expect(counts.warm / counts.unaffected).toBeGreaterThanOrEqual(0.9);
    } finally {
      await orm.close();
      await cache.close();
      await database.drop();
    }
  },
  240_000,
);
