import * as fc from 'fast-check';
import { FORMS, rechecks } from './functions.ts';
import { Difference } from './comparison.ts';
import { Player } from './player.ts';
import { SESSION_READS, SESSION_WRITES, SETTINGS } from './sessions.ts';
import { AGES, TENANT_LAYERS, TENANT_READS } from './tenants.ts';
import { LOCAL_SETTINGS } from './transactions.ts';
import { READS, WRITES } from './vocabulary.ts';

export const OPERATIONS_PER_RUN = 400;
const READS_PER_RUN = 16;
const READS_PER_TRANSACTION = 4;

const number = fc.integer({ min: 1, max: 5 });
const slot = fc.constantFrom(0, 1);
const client = fc.nat(5);
const callOf = (names, more = {}) =>
  fc.record({
    name: fc.constantFrom(...names),
    client,
    numbers: fc.tuple(number, number, number),
    ...more,
  });

const read = fc.nat(READS_PER_RUN - 1);
const sessionCallOf = (names) =>
  fc.record({
    name: fc.constantFrom(...names),
    client: fc.nat(2),
    numbers: fc.tuple(fc.constant(1), number),
  });
const sessionWrite = sessionCallOf(SESSION_WRITES);
const setting = fc.constantFrom(...Object.keys(SETTINGS));
const ending = fc.constantFrom('none', 'none', 'none', 'commit', 'rollback', 'rollback to');

const tenantSwitch = {
  call: fc.record({
    name: fc.constantFrom(...Object.keys(TENANT_READS)),
    client: fc.nat(2),
    id: fc.constantFrom(1, 2),
    layer: fc.oneof(fc.constant(undefined), fc.constantFrom(...TENANT_LAYERS)),
  }),
  tenant: fc.constantFrom('a', 'b'),
  cause: fc.constantFrom(...Object.keys(AGES)),
  text: fc.constantFrom(undefined, 1, 2),
  next: fc.constantFrom('switches', 'reads', 'returns', 'neighbour'),
};

const form = fc.constantFrom(...Object.keys(FORMS));
const race = {
  read,
  form,
  writer: client,
  note: number,
  during: fc.constantFrom('recheck', 'recheck', 'load'),
  holdsCommit: fc.boolean(),
  meanwhile: fc.constantFrom('late caller', 'sweep', 'nothing'),
};

const begin = fc.record({
  client,
  level: fc.oneof(
    { weight: 2, arbitrary: fc.constant('read committed') },
    { weight: 3, arbitrary: fc.constantFrom('read uncommitted', 'repeatable read', 'serializable') },
  ),
  statedBy: fc.constantFrom('begin', 'set', 'default', 'nobody'),
});
/** A transaction is short, so it returns to even fewer reads. */
const transactionRead = fc.nat(READS_PER_TRANSACTION - 1);

const operationOf = (write, weights) =>
  fc.oneof(
    ...Object.entries({
      read: [60, { read }],
      slowRead: [3, { read }],
      release: [1, {}],
      write: [7, { write }],
      slowWrite: [2, { write, read }],
      slowCommit: [1, { slot, begin, write, read }],
      answerCommit: [4, {}],
      transactionWrite: [3, { slot, begin, write, read: transactionRead }],
      transactionRead: [14, { slot, begin, read: transactionRead }],
      transactionFailure: [1, { slot, begin, read: transactionRead }],
      overtaken: [1, { slot, begin, write, read }],
      localSetting: [1, { slot, sql: fc.constantFrom(...LOCAL_SETTINGS) }],
      savepoint: [3, { slot, action: fc.constantFrom('', 'release', 'rollback to') }],
      end: [3, { slot, commit: fc.constantFrom(true, true, false) }],
      setting: [2, { setting, ending, write: sessionWrite }],
      sessionRead: [6, { call: sessionCallOf(SESSION_READS) }],
      sessionWrite: [1, { write: sessionWrite }],
      poolTransaction: [
        0.4,
        { call: sessionCallOf(SESSION_READS), write: sessionWrite, commit: fc.boolean() },
      ],
      tenantSwitch: [0.5, tenantSwitch],
      tenantWrite: [0.1, { write: fc.record({ client, numbers: fc.tuple(fc.constantFrom(1, 2), number) }) }],
      termination: [0.4, { read }],
      race: [0.6, race],
      touch: [0.6, { read }],
      passTime: [0.3, { id: fc.constantFrom(1, 2) }],
    }).map(([type, [weight, fields]]) => ({
      // Only whole numbers are taken.
      weight: Math.round(10 * (weights[type] ?? weight)),
      arbitrary: fc.record({ type: fc.constant(type), ...fields }),
    })),
  );

/** Each run keeps returning to a few reads, since only a repeated read can be stale. */
const runOf = ({ reads = Object.keys(READS), writes = Object.keys(WRITES), weights = {}, pages = 3 }) =>
  fc.record({
    reads: fc.array(
      callOf(reads, {
        form: fc.oneof(
          { weight: pages, arbitrary: form },
          { weight: 10 - pages, arbitrary: fc.constant(undefined) },
        ),
      }),
      { minLength: READS_PER_RUN, maxLength: READS_PER_RUN },
    ),
    operations: fc.array(operationOf(callOf(writes), weights), {
      minLength: OPERATIONS_PER_RUN,
      maxLength: OPERATIONS_PER_RUN,
    }),
  });

/**
 * Plays seeded random runs, and compares every read with an uncached client. `failure` is the first difference.
 * `focus` may name the only `reads` and `writes` to draw from, give some operations other `weights`, and say how many
 * reads in ten are parts of `pages`.
 */
export async function runDifferential(world, { seed, runs, focus = {}, onRun = (_counts) => {} }) {
  const counts = {
    operations: 0,
    reads: 0,
    hits: 0,
    writes: 0,
    refusedWrites: 0,
    transactions: 0,
    heldCommits: 0,
    settings: 0,
    sessionHits: 0,
    poolHits: 0,
    transactionReads: 0,
    transactionHits: 0,
    hitsAfterOwnWrite: 0,
    strictReads: 0,
    failedReads: 0,
    poolTransactions: 0,
    tenantHits: 0,
    lateLoads: 0,
    abortedReads: 0,
    terminations: 0,
    pageHits: 0,
    responseHits: 0,
    pagesInTransactions: 0,
    racedRechecks: 0,
    racedLoads: 0,
    tenantRechecks: 0,
    replayedRuns: 0,
  };
  const before = { ...rechecks };
  const play = async ({ reads, operations }) => {
    await world.reset();
    const player = new Player(world, counts);
    try {
      for (const step of operations) await player.play({ ...step, read: reads[step.read] });
    } finally {
      await player.finish();
    }
  };
  const property = fc.property(runOf(focus), async (run) => {
    await play(run).catch((error) => {
      // On a busy machine, the server's short lock timeout now and then cancels a read. A real wait would do so again.
      if (error instanceof Difference || !/lock timeout/.test(error.message)) throw error;
      counts.replayedRuns++;
      return play(run);
    });
    onRun(counts);
  });
  const failure = await fc
    .assert(property, { seed, numRuns: runs, endOnFailure: true })
    .catch((error) => error.cause);
  return {
    ...counts,
    heldRechecks: rechecks.held - before.held,
    failedRechecks: rechecks.failed - before.failed,
    hitRatio: counts.hits / counts.reads,
    failure,
  };
}
