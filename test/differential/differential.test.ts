import { afterEach, beforeEach, expect, test } from '@jest/globals';
import { engineOf } from '../../src/cache/engine.ts';
import { tap } from '../support/wire.ts';
import { runDifferential } from './differential.ts';
import { Difference } from './player.ts';
import { openWorld } from './world.ts';

const TIMEOUT = 240_000;
let world;
let untap;

beforeEach(async () => {
  world = await openWorld();
});

afterEach(() => {
  untap?.();
  return world.close();
});

function hideFromCatalog(pattern, replacement) {
  untap = tap(/second-level-cache: catalog[^]*json_build_object/, async (send) => {
    const results = await send();
    const [row] = results.at(-1).rows;
    row[0] = row[0].replace(pattern, replacement);
    return results;
  });
}

function dropChanges(ledger, isDropped) {
  const record = ledger.record.bind(ledger);
  ledger.record = (changes) => record(new Map([...changes].filter(([name]) => !isDropped(name))));
}

test(
  'random reads, writes, transactions and savepoints through both ORMs give what an uncached client gives',
  async () => {
    const result = await runDifferential(world, { seed: 1, runs: 20 });
    expect(result.failure).toBeUndefined();
    expect(result.hitRatio).toBeGreaterThan(0.3);
    expect(result.writes).toBeGreaterThan(2 * result.refusedWrites);
    expect(world.cache.stats().errors).toBe(0);
  },
  TIMEOUT,
);

test.each([
  ['the race guard', (ledger) => (ledger.isCurrent = () => true)],
  ['cascades', () => hideFromCatalog(/"(onDelete|onUpdate)":"[cn]"/g, '"$1":"a"')],
  ['generated columns', () => hideFromCatalog(/"generated" : "[^"]*"/g, '"generated" : null')],
  ['the rule for rows that enter a list', (ledger) => dropChanges(ledger, (name) => name.endsWith('>'))],
  ['the rule for writes to unknown rows', (ledger) => dropChanges(ledger, (name) => name.endsWith('<'))],
])(
  'it finds a difference without %s',
  async (_, sabotage) => {
    sabotage(engineOf(world.cache, 'cache').ledger);
    expect((await runDifferential(world, { seed: 1, runs: 100 })).failure).toBeInstanceOf(Difference);
  },
  TIMEOUT,
);
