import type { Engine } from './engine.ts';
import { emptyStats, type RegionStats } from './region.ts';

/** Dead entries beyond this many are left to the sweeper, so that `stats()` stays quick on a huge cache. */
const MAX_SWEEP = 100_000;

/** A cache's counters since it was created, in total and by region. */
export interface CacheStats extends RegionStats {
  name: string;
  maxSize: number;
  /** Commits and calls that invalidated something. */
  invalidations: number;
  /** Faults reported through the `error` event. */
  errors: number;
  regions: Record<string, RegionStats>;
}

export function collectStats(engine: Engine): CacheStats {
  engine.store.sweeper.sweep(MAX_SWEEP);
  const total = emptyStats();
  const regions = [...engine.regions].map(({ name, stats }): [string, RegionStats] => {
    addTo(total, stats);
    return [name, addTo(emptyStats(), stats)];
  });
  return {
    name: engine.settings.name,
    maxSize: engine.settings.maxSize,
    ...total,
    invalidations: engine.invalidationCount,
    errors: engine.events.errorCount,
    regions: Object.fromEntries(regions),
  };
}

function addTo<Counters extends object>(sum: Counters, counters: Counters): Counters {
  const fields = sum as Record<string, number | object | undefined>;
  for (const [name, value] of Object.entries(counters) as [string, number | object][]) {
    const before = fields[name];
    fields[name] =
      typeof value === 'number' ? ((before as number) ?? 0) + value : addTo(before as object, value);
  }
  return sum;
}
