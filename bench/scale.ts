// Whether a hit, a write and an invalidation cost more in a larger cache.
import pg from 'pg';
import { observePool } from 'second-level-cache/postgres';
import { ourCache } from './contenders.ts';
import { race, type Report } from './measuring.ts';
import { seededRandom } from './random.ts';
import { openStage, type Place } from './stage.ts';

/** Every entry depends on the table that is written, and on the tag that is invalidated. */
async function filled(place: Place, entries: number) {
  const cache = ourCache(place, { maxSize: '4gb' });
  const pool = observePool(cache, new pg.Pool({ connectionString: place.url }));
  place.onEnd(() => pool.end());
  const row = () =>
    cache.getOrSet(
      'row',
      async () => (await pool.query(`select name from ${place.schema}.city where id = 1`)).rows,
    );
  for (let index = 0; index < entries; index++) await cache.getOrSet(`key ${index}`, row, { tags: ['all'] });
  const random = seededRandom(1);
  return {
    'A hit on a random key': () => cache.get(`key ${Math.floor(random() * entries)}`),
    'A `set` of a random key': () => cache.set(`key ${Math.floor(random() * entries)}`, 1, { tags: ['all'] }),
    'A write to the table': () => pool.query(`update ${place.schema}.city set name = 'Name' where id = 2`),
    '`invalidate` by tag': () => cache.invalidate({ tags: ['all'] }),
  };
}

export async function scale(report: Report): Promise<void> {
  await using stage = await openStage();
  const [small, large] = [await filled(stage, 100_000), await filled(stage, 1_000_000)];
  const rows = [];
  for (const work of Object.keys(small) as (keyof typeof small)[]) {
    // Short, so that the sweeper has not yet emptied the cache that is being invalidated.
    const times = await race(
      { small: small[work], large: large[work] },
      work.includes('invalidate') ? { roundMs: 5, warmUpMs: 20 } : {},
    );
    rows.push([work, times.small, times.large, times.large / times.small]);
  }
  report.table('Cost by number of entries', ['µs', '100,000', '1,000,000', 'Ratio'], rows);
}
