import { readFileSync } from 'node:fs';
import { createCache } from '../../src/index.ts';
import { createDatabase, SCHEMA, SEED, withUrl } from '../support/database.ts';
import { cachedMikroOrm, mikroOrm, plainMikroOrm } from '../support/mikro-orm.ts';
import { cachedPrisma, plainPrisma, prismaOrm } from '../support/prisma.ts';
import '../support/wire.ts';
import { SEED_ITEMS } from './vocabulary.ts';

/** Both ORMs on one cache, and each again without it. */
export async function openWorld(serverUrl?) {
  const database = await createDatabase(
    SCHEMA + readFileSync(new URL('schema.sql', import.meta.url), 'utf8'),
    serverUrl,
  );
  const cache = createCache({ defaults: { ttl: Infinity } });
  // The operations take turns, so one that waited for an open transaction's lock would wait for ever.
  const options = '-c lock_timeout=1 -c synchronous_commit=off';
  // Autovacuum locks a table for a moment to shorten it, which is long enough to fail a read under that timeout.
  const tables = await database.outside(
    "select oid::regclass as name from pg_class where relkind = 'r' and relnamespace = 'public'::regnamespace",
  );
  for (const { name } of tables) await database.outside(`alter table ${name} set (vacuum_truncate = off)`);
  const withCache = (orm) => ({
    ...orm,
    cachedQuery: (sql) => cache.withPolicy({}, () => orm.query(sql)),
    sharedRows: (name, where) => orm.repository(name).allReadonly(where),
  });
  const withoutCache = (orm) => ({
    ...orm,
    one: (name, where, more) => orm.one(name, where, { ...more, ...orm.uncached }),
    all: (name, where, more) => orm.all(name, where, { ...more, ...orm.uncached }),
    cachedQuery: orm.query,
    sharedRows: (name, where) => orm.all(name, where, orm.uncached),
  });

  const cached = [
    prismaOrm(cachedPrisma(cache, withUrl(database.url, { options }), { global: true })),
    mikroOrm(await cachedMikroOrm(cache, database.url, { global: true, driverOptions: { options } })),
  ];
  const plain = [prismaOrm(plainPrisma(database.url)), mikroOrm(await plainMikroOrm(database.url))];
  const outcomes = { hits: 0, misses: 0 };
  cache.on('hit', () => outcomes.hits++);
  for (const event of ['miss', 'bypass']) cache.on(event, () => outcomes.misses++);
  return {
    cache,
    outcomes,
    cached: cached.map(withCache),
    plain: plain.map(withoutCache),
    /** A transaction's reads, and the same with the cache turned off, since only it can see its own writes. */
    views: (transaction) => [
      withCache(transaction),
      withoutCache({ ...transaction, uncached: { cache: false } }),
    ],
    async reset() {
      await database.outside(SEED + SEED_ITEMS);
      await cache.clear();
    },
    async close() {
      for (const orm of [...cached, ...plain]) await orm.close();
      await cache.close();
      await database.drop();
    },
  };
}
