// Work that is far from the usual, where the cache's cost must not grow faster than the work.
import pg from 'pg';
import { createCache } from 'second-level-cache';
import { observePool } from 'second-level-cache/postgres';
import { startEmbeddedPostgres } from '../examples/support/embedded-postgres.ts';
import { median, type Report } from './measuring.ts';

const ROUNDS = 5;
const QUEUED = 10_000;
const CALLERS = 500;
const READS_PER_CALLER = 40;
const READS_PER_WRITE = 200;
const UPDATE = 'update item set n = n + 1 where id = $1';

type Work = (pool: pg.Pool, round: number) => Promise<unknown>;

function queued(isTransaction: boolean): Work {
  return async (pool) => {
    const client = await pool.connect();
    if (isTransaction) await client.query('begin');
    await Promise.all(Array.from({ length: QUEUED }, (_, id) => client.query(UPDATE, [id])));
    if (isTransaction) await client.query('commit');
    client.release();
  };
}

const hotRow: Work = async (pool) => {
  let reads = 0;
  const call = async (): Promise<void> => {
    for (let read = 0; read < READS_PER_CALLER; read++) {
      if (++reads % READS_PER_WRITE === 0) await pool.query(UPDATE, [1]);
      await pool.query('select n from item where id = $1', [1]);
    }
  };
  await Promise.all(Array.from({ length: CALLERS }, call));
};

const WORKS: Record<string, Work> = {
  '10,000 updates queued on one client': queued(false),
  'The same in a transaction': queued(true),
  '500 callers read a row that is being written': hotRow,
  'A result of 500,000 rows': (pool, round) =>
    pool.query('select a.id, a.n, b.id as other from item a, item b where b.id < 50 and a.n > $1', [
      -1 - round,
    ]),
  'A new statement with 166,000 column references': (pool, round) =>
    pool.query(`select cardinality(array[${'id,'.repeat(166_000 + round)}id]) from item where id = 1`),
};

async function cpuOf(run: () => Promise<unknown>): Promise<number> {
  globalThis.gc?.();
  const before = process.cpuUsage();
  await run();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}

export async function extremes(report: Report): Promise<void> {
  const server = await startEmbeddedPostgres();
  const options = { connectionString: server.url, options: '-c synchronous_commit=off -c jit=off' };
  const cache = createCache({ maxSize: '16MB' });
  const plain = new pg.Pool(options);
  await plain.query(`create table item as select generate_series(0, ${QUEUED - 1}) as id, 0 as n`);
  await plain.query('alter table item add primary key (id)');
  const cached = observePool(cache, new pg.Pool(options), { reads: true, global: true });
  await cached.query('select n from item where id = 0');
  await cache.ready();

  const rows = [];
  for (const [name, work] of Object.entries(WORKS)) {
    const without: number[] = [];
    const withCache: number[] = [];
    for (let round = 0; round < ROUNDS; round++) {
      without.push(await cpuOf(() => work(plain, round)));
      withCache.push(await cpuOf(() => work(cached, round)));
    }
    rows.push([name, median(without), median(withCache), median(withCache) / median(without)]);
  }
  report.table('Extreme work on a pool', ['CPU, ms', 'Uncached', 'With the cache', 'Ratio'], rows);
  await Promise.all([plain.end(), cached.end(), cache.close()]);
  await server.stop();
}
