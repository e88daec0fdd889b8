import { readFileSync } from 'node:fs';
import pg from 'pg';
import { observePool } from '../../adapters/postgres/index.ts';
import { createCache } from '../../src/index.ts';
import { createDatabase, OUTSIDER, SCHEMA, SEED, withUrl } from '../support/database.ts';
import { cachedMikroOrm, mikroOrm, plainMikroOrm } from '../support/mikro-orm.ts';
import { cachedPrisma, plainPrisma, prismaOrm } from '../support/prisma.ts';
import '../support/wire.ts';
import { layersOn } from './functions.ts';
import { plainPoolClient, poolClient } from './pool-client.ts';
import { openTenants } from './tenants.ts';
import { SEED_ITEMS } from './vocabulary.ts';

/** Gives a role and the schema `other` an `item` each. Returns the role, and the SQL that fills those tables. */
async function addSchemas(database) {
  const { role } = await database.createRole('low');
  const schemas = ['other', role];
  for (const schema of schemas) {
    await database.outside(`
      create schema ${schema};
      create table ${schema}.item (id int primary key, shelf int, note text) with (vacuum_truncate = off);
      create index on ${schema}.item (shelf);
      grant usage on schema ${schema} to ${role};
      grant all on ${schema}.item to ${role}`);
  }
  const seedOf = (schema) =>
    `delete from ${schema}.item; insert into ${schema}.item select id, shelf, '${schema}' from public.item;`;
  return { role, seed: schemas.map(seedOf).join('') };
}

const PRISMA_LEVELS = {
  'read uncommitted': 'ReadUncommitted',
  'read committed': 'ReadCommitted',
  'repeatable read': 'RepeatableRead',
  serializable: 'Serializable',
};

function prismaWithLevels(client) {
  const transactionAt = (level, action) =>
    client.$transaction((tx) => action(prismaOrm(tx)), {
      isolationLevel: PRISMA_LEVELS[level],
      timeout: 60_000,
      maxWait: 60_000,
    });
  return { ...prismaOrm(client), transactionAt };
}

function mikroOrmWithLevels(orm) {
  const transactionAt = (isolationLevel, action) =>
    orm.em.fork().transactional((tx) => action(mikroOrm(orm, tx)), { isolationLevel });
  return { ...mikroOrm(orm), transactionAt };
}

/**
 * What cannot change once a world is open: which of the two caches rechecks, while nothing in the other does, whether
 * that of the tenants does, and the size of the tenants' pools.
 */
export const VARIANTS = [
  { rechecking: 0, tenants: { rechecks: true, max: 1 } },
  { rechecking: 1, tenants: { rechecks: false, max: 10 } },
  { rechecking: 0, tenants: { rechecks: false, max: 1 } },
  { rechecking: 1, tenants: { rechecks: true, max: 10 } },
];

/**
 * Both ORMs and a pool on each of two caches, the same on pools of one connection whose settings change, and all without
 * a cache. The first cache takes raw SQL and reads in transactions by its options, and the second when a call asks.
 * Tenants have a third cache, whose entries expire.
 */
export async function openWorld(variant = VARIANTS[0], serverUrl?) {
  const database = await createDatabase(
    SCHEMA + readFileSync(new URL('schema.sql', import.meta.url), 'utf8'),
    serverUrl,
  );
  const { role, seed } = await addSchemas(database);
  const caches = [true, false].map((inTransaction) =>
    createCache({ defaults: { ttl: Infinity, inTransaction } }),
  );
  // The operations take turns, so one that waited for an open transaction's lock would wait for ever.
  const options = '-c lock_timeout=1 -c synchronous_commit=off';
  // Autovacuum locks a table for a moment to shorten it, which is long enough to fail a read under that timeout.
  const tables = await database.outside(
    "select oid::regclass as name from pg_class where relkind = 'r' and relnamespace = 'public'::regnamespace",
  );
  for (const { name } of tables) await database.outside(`alter table ${name} set (vacuum_truncate = off)`);
  const layers = layersOn(caches[variant.rechecking]);
  const withCache = (orm, cache) => ({
    ...orm,
    cache,
    layers: cache === caches[variant.rechecking] ? layers : undefined,
    call: (action) => action(orm),
    cachedQuery: (sql) =>
      cache === caches[0] ? orm.query(sql) : cache.withPolicy({ inTransaction: true }, () => orm.query(sql)),
    sharedRows: (name, where) => orm.repository(name).allReadonly(where),
  });
  const withoutCache = (orm) => ({
    call: (action) => action(orm),
    ...orm,
    cachedQuery: orm.query,
    sharedRows: (name, where) => orm.all(name, where),
  });
  const pastCache = (orm, cache) => {
    const past =
      (read) =>
      (...args) =>
        cache.withPolicy(false, () => read(...args));
    return withoutCache({
      one: past(orm.one),
      all: past(orm.all),
      count: past(orm.count),
      query: past(orm.query),
      call: past((action) => action(orm)),
    });
  };

  const openClients = async (cache, pool = {}) => {
    const own = new pg.Pool({ connectionString: database.url, options, ...pool });
    observePool(cache, own, { reads: true, global: true });
    const common = { global: true, raw: cache === caches[0], pool };
    return [
      prismaWithLevels(cachedPrisma(cache, withUrl(database.url, { options }), common)),
      mikroOrmWithLevels(
        await cachedMikroOrm(cache, database.url, { ...common, driverOptions: { options } }),
      ),
      poolClient(own, { checksOut: cache === caches[1] }),
    ];
  };
  const cached = [];
  for (const cache of caches) cached.push(...(await openClients(cache)).map((orm) => withCache(orm, cache)));
  const sessions = await openClients(caches[0], { max: 1, idleTimeoutMillis: 0 });
  const tenants = await openTenants(database, variant.tenants);
  const allCaches = [...caches, tenants.cache];
  const plain = [
    prismaOrm(plainPrisma(database.url)),
    mikroOrm(await plainMikroOrm(database.url)),
    plainPoolClient(database.url),
  ];
  const listener = new pg.Client({ connectionString: database.url, application_name: OUTSIDER });
  await listener.connect();
  await listener.query('listen committed');

  const outcomes = { hits: 0, misses: 0 };
  const faults = [];
  for (const cache of allCaches) {
    cache.on('hit', () => outcomes.hits++);
    for (const event of ['miss', 'bypass']) cache.on(event, () => outcomes.misses++);
    cache.on('error', ({ message }) => faults.push(message));
  }
  return {
    variant,
    caches,
    outcomes,
    faults,
    role,
    listener,
    sessions,
    tenants,
    cached,
    /** The uncached client of the same kind, for each of `cached`. */
    plain: [...plain, ...plain].map(withoutCache),
    /** The reads of one connection, and the same with the cache off: no other has its writes and settings. */
    views: (orm, cache) => [withCache(orm, cache), pastCache(orm, cache)],
    async reset() {
      await database.outside(`${SEED}${SEED_ITEMS};${seed}`);
      for (const cache of allCaches) await cache.clear();
    },
    async close() {
      for (const orm of [...cached, ...sessions, ...plain, tenants]) await orm.close();
      for (const cache of allCaches) await cache.close();
      await listener.end();
      await database.drop();
    },
  };
}
