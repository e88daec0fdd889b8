// npm run test:differential -- [operations] [seed]
import { startEmbeddedPostgres } from '../../examples/support/embedded-postgres.ts';
import { OPERATIONS_PER_RUN, runDifferential } from './differential.ts';
import { openWorld } from './world.ts';

const [operations = 1_000_000, seed = 1] = process.argv.slice(2).map(Number);
const server = process.env.TEST_DATABASE_URL ? undefined : await startEmbeddedPostgres();
const world = await openWorld(server?.url ?? process.env.TEST_DATABASE_URL);
const { failure, ...counts } = await runDifferential(world, {
  seed,
  runs: Math.ceil(operations / OPERATIONS_PER_RUN),
  onRun: (soFar) => soFar.operations % 50_000 === 0 && console.log(JSON.stringify(soFar)),
});
console.log({ seed, ...counts, faults: world.cache.stats().errors });
console.log(failure ?? 'No difference.');
process.exitCode = failure ? 1 : 0;
await world.close();
await server?.stop();
