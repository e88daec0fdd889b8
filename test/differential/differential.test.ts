import { afterEach, expect, test } from '@jest/globals';
import { hostOf } from '../../src/cache/adapter-host.ts';
import { Difference } from './comparison.ts';
import { runDifferential } from './differential.ts';
import { openWorld, VARIANTS } from './world.ts';

const TIMEOUT = 240_000;
let world;

afterEach(() => world.close());

test(
  'random reads, functions, writes, transactions, settings and late answers give what an uncached client gives',
  async () => {
    world = await openWorld();
    const result = await runDifferential(world, { seed: 1, runs: 10 });
    expect(result.failure).toBeUndefined();
    expect(result.hitRatio).toBeGreaterThan(0.3);
    expect(result.writes).toBeGreaterThan(2 * result.refusedWrites);
    expect(Math.min(result.heldCommits, result.settings, result.sessionHits)).toBeGreaterThan(20);
    expect(Math.min(result.poolHits, result.transactionHits, result.strictReads)).toBeGreaterThan(50);
    expect(Math.min(result.hitsAfterOwnWrite, result.failedReads)).toBeGreaterThan(10);
    expect(Math.min(result.poolTransactions, result.tenantHits)).toBeGreaterThan(5);
    expect(Math.min(result.lateLoads, result.abortedReads, result.terminations)).toBeGreaterThan(0);
    expect(Math.min(result.pageHits, result.heldRechecks, result.failedRechecks)).toBeGreaterThan(10);
    expect(Math.min(result.responseHits, result.pagesInTransactions, result.tenantRechecks)).toBeGreaterThan(
      0,
    );
    expect(Math.min(result.racedRechecks, result.racedLoads)).toBeGreaterThan(0);
    expect(world.faults).toEqual([]);
  },
  TIMEOUT,
);

test(
  'it finds a difference if reads are served while a commit is in flight',
  async () => {
    world = await openWorld(VARIANTS[1]);
    for (const cache of world.caches) hostOf(cache, '').ledger.suspend = () => () => {};
    expect((await runDifferential(world, { seed: 1, runs: 100 })).failure).toBeInstanceOf(Difference);
  },
  TIMEOUT,
);
