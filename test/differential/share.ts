// One process's share of the long run.
import { serve } from '../../examples/support/other-process.ts';
import { OPERATIONS_PER_RUN, runDifferential } from './differential.ts';
import { openWorld, VARIANTS } from './world.ts';

async function playVariant(variant, url, seed, operations) {
  const world = await openWorld(variant, url);
  const { failure, ...counts } = await runDifferential(world, {
    seed,
    runs: Math.ceil(operations / OPERATIONS_PER_RUN),
    onRun(soFar) {
      if (soFar.operations % 50_000 === 0) console.log(JSON.stringify({ seed, ...soFar }));
    },
  });
  console.log({ seed, variant, ...counts, faults: world.faults });
  if (failure) console.log(failure);
  await world.close();
  return !failure && world.faults.length === 0;
}

serve({
  async play(url, seed, operations) {
    const { length } = VARIANTS;
    for (const [index, variant] of VARIANTS.entries())
      if (!(await playVariant(variant, url, seed * length + index, operations / length))) return false;
    return true;
  },
});
