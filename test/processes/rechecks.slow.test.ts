import { randomUUID } from 'node:crypto';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { changeFeedSql } from '../../adapters/postgres/index.ts';
import { eventually } from '../support/eventually.ts';
import { useFixture } from '../support/orms.ts';
import { describeWith } from '../support/programs.ts';
import { application, PATIENT, startMember } from './fleet.ts';

const REDIS = process.env.REDIS_URL_OF_THIS_RUN;
const fixture = useFixture();
const FRANCE = 'France: Bretagne,Normandie';
const TOUCH_STATES = "update state set name = name where name <> ''";

/** Starts a reader and a writer. What the writer does through `elsewhere` has reached the reader when that returns. */
async function pair(start, consistency) {
  const [reader, writer] = await Promise.all([start(), start()]);
  async function elsewhere(...call) {
    await writer.call(...call);
    if (consistency === 'strict') return;
    // Changes arrive in their order.
    const tag = randomUUID();
    await writer.call('cache', 'invalidate', { tags: [tag] });
    await eventually(() => reader.call('hasHeardOf', tag));
  }
  /** Calls the function until it sends nothing. */
  async function warm(throughValue = false) {
    let answer;
    await eventually(async () => (answer = await reader.call('page', throughValue)).statements === 0);
    return answer;
  }
  return { reader, writer, elsewhere, warm };
}

async function expectRechecks({ reader, elsewhere, warm }) {
  const { value, runs } = await warm();
  expect(value).toBe(FRANCE);

  await elsewhere('orm', 'execute', TOUCH_STATES);
  expect(await reader.call('page')).toEqual({ value: FRANCE, runs, statements: 1 });
  expect(await warm()).toMatchObject({ value: FRANCE, runs });

  await elsewhere('orm', 'update', 'State', { id: 1 }, { name: 'Breizh' });
  const changed = { value: 'France: Breizh,Normandie', runs: runs + 1 };
  expect(await reader.call('page')).toMatchObject(changed);
  expect(await warm()).toMatchObject(changed);

  await elsewhere('cache', 'invalidate', { tags: ['pages'] });
  expect(await reader.call('page')).toMatchObject({ ...changed, runs: runs + 2 });
  expect(await reader.call('errors')).toEqual([]);
}

describe.each([
  ['eventual', 'Prisma'],
  ['strict', 'MikroORM'],
])('under %s, with %s', (consistency, orm) => {
  describeWith('Redis', REDIS)('behind the backplane', () => {
    const open = () => pair(application(fixture, REDIS, { ...PATIENT, consistency }, { orm }), consistency);

    test("another process's write is rechecked, and its tag drops the result", async () => {
      await expectRechecks(await open());
    }, 120_000);

    /** Has the writer make a call, and the reader take its result from Redis. */
    async function adopt({ reader, writer }, ...call) {
      await eventually(async () => {
        await writer.call(...call);
        if ((await reader.call(...call)).hit) return true;
        await reader.call('cache', 'clear');
        return false;
      });
    }

    test('a read that came from Redis is loaded once more, for its statement', async () => {
      const members = await open();
      await adopt(members, 'orm', 'all', 'State', { country: 1 });
      await expectRechecks(members);
    }, 120_000);

    test('a value that came from Redis has no statements, so a write to it runs the function', async () => {
      const members = await open();
      const { reader, writer, elsewhere, warm } = members;
      await writer.call('page', true);
      await eventually(async () => (await reader.call('cache', 'get', 'states')) !== undefined);
      const { runs } = await warm(true);
      await elsewhere('orm', 'update', 'State', { id: 1 }, { name: 'Breizh' });
      expect(await reader.call('page', true)).toMatchObject({
        value: 'France: Breizh,Normandie',
        runs: runs + 1,
      });
    }, 120_000);
  });

  describe('behind the change feed', () => {
    beforeAll(() => fixture.database.outside(changeFeedSql({ tables: ['country', 'state'] })));

    test("another process's write is rechecked, and its tag drops the result", async () => {
      const feed = { connectionString: fixture.url, consistency, maxSilence: PATIENT.maxSilence };
      const start = () => startMember(fixture.onEnd, { database: fixture.url, feed, orm });
      await expectRechecks(await pair(start, consistency));
    }, 120_000);
  });
});
