import pg from 'pg';
import { observePool } from '../../adapters/postgres/index.ts';
import { PRISMA } from './orms.ts';

/** Raw cached reads through Prisma, and a plain observed pool to write through, which takes any SQL. */
export async function openRaw(fixture, cacheOptions = {}, url = fixture.url) {
  const cache = fixture.cache(cacheOptions);
  const orm = await fixture.open(PRISMA, { cache, url });
  const pool = observePool(cache, new pg.Pool({ connectionString: url }));
  fixture.onEnd(() => pool.end());
  return {
    cache,
    orm,
    pool,
    reader: (sql) => () => cache.withPolicy({}, () => orm.query(sql)),
    write: (sql, values?) => pool.query(sql, values),
  };
}
