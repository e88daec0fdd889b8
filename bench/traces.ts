// The eviction policy on real access traces (headissue GmbH, Jens Wilke, CC BY 4.0), beside published baselines.
import { existsSync, readFileSync } from 'node:fs';
import { createCache } from 'second-level-cache';
import type { Report } from './measuring.ts';

const FOLDER = new URL('../../shared/data/traces/', import.meta.url);

/** Trace, entries, and the hit ratios in percent of LRU, S3-FIFO and the optimum. */
const BASELINES = [
  ['cache2k-orm-busy-250k', 500, 74.0, 74.2, 79.5],
  ['cache2k-orm-busy-250k', 2000, 79.5, 80.3, 85.4],
  ['cache2k-web07', 500, 45.6, 49.6, 59.2],
  ['cache2k-web07', 2000, 55.5, 58.3, 68.0],
] as const;

export async function traces(report: Report): Promise<void> {
  if (!existsSync(FOLDER)) return console.log('\nSkipping the traces: ../shared/data/traces is absent.');
  const rows = [];
  for (const [name, entries, lru, s3fifo, optimal] of BASELINES) {
    const keys = readFileSync(new URL(`${name}.txt`, FOLDER), 'utf8')
      .trim()
      .split('\n');
    await using cache = createCache({ maxSize: entries, defaults: { ttl: Infinity } });
    for (const key of keys) await cache.getOrSet(key, () => 1, { size: 1 });
    rows.push([
      name,
      entries,
      ...[lru, s3fifo, (100 * cache.stats().hits) / keys.length, optimal].map((ratio) => ratio.toFixed(1)),
    ]);
  }
  report.table(
    'Hit ratio in % on access traces',
    ['Trace', 'Entries', 'LRU', 'S3-FIFO', '**second-level-cache**', 'Optimal'],
    rows,
  );
}
