import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Redis } from 'ioredis';
import { startRedisServer } from '../../examples/support/redis-server.ts';
import { eventually } from '../support/eventually.ts';
import { useFixture } from '../support/orms.ts';
import { describeWith, findProgram } from '../support/programs.ts';
import { startRedisCluster } from '../support/redis.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { startMember } from './fleet.ts';

const fixture = useFixture();
const SHARED_REDIS = process.env.REDIS_URL_OF_THIS_RUN;
const describeWithRedis = describeWith('Redis', SHARED_REDIS);
const describeWithServer = describeWith('redis-server', findProgram('redis-server'));

/** A function that starts members of one application. */
function application(redis, backplane = {}, more = {}) {
  const config = {
    database: fixture.url,
    redis,
    backplane: { prefix: randomUUID(), timeout: '500ms', ...backplane },
    ...more,
  };
  return (own = {}) => startMember(fixture.onEnd, { ...config, ...own });
}

function basicContract(client, url) {
  test.each(['eventual', 'strict'])(
    `with ${client} and %s, processes share entries and evict each other's`,
    async (consistency) => {
      const start = application(url(), { consistency }, { client });
      const [first, second] = await Promise.all([start(), start()]);
      const soon = (check) =>
        consistency === 'strict' ? expect(check()).resolves.toBe(true) : eventually(check);
      await Promise.all([first.warm(1), first.warm(2), first.call('orm', 'all', 'Tag')]);
      await first.call('cache', 'set', 'key', new Map([[1n, new Date(5)]]));
      expect([await second.name(1), await second.name(2)]).toEqual([
        ['France', true],
        ['Germany', true],
      ]);
      expect([...(await second.call('cache', 'get', 'key'))]).toEqual([[1n, new Date(5)]]);

      await first.rename('Gaul');
      await soon(async () => (await second.name())[0] === 'Gaul');
      expect(await second.name(2)).toEqual(['Germany', true]);

      await second.call('cache', 'invalidate', { regions: ['Country'] });
      await soon(async () => !(await first.name(2))[1]);
      expect((await first.call('orm', 'all', 'Tag')).hit).toBe(true);
      await second.call('cache', 'delete', 'key');
      await soon(async () => !(await first.call('cache', 'has', 'key')));
      expect([await first.call('errors'), await second.call('errors')]).toEqual([[], []]);
      await Promise.all([first.quit(), second.quit()]);
    },
    60_000,
  );
}

describeWithRedis('a single Redis', () => {
  for (const client of ['ioredis', 'iovalkey', 'redis']) basicContract(client, () => SHARED_REDIS);

  test.each([
    ['a statement', '^update', (writer) => writer.rename('Gaul')],
    ['a transaction', '^commit', (writer) => writer.call('renameInTransaction', 'Gaul')],
  ])(
    'under strict, a writer that is killed right after %s has committed leaves nothing stale',
    async (_, pattern, write) => {
      const start = application(SHARED_REDIS, { consistency: 'strict', maxSilence: '1s' });
      const [writer, reader] = await Promise.all([start(), start({ orm: 'MikroORM' })]);
      await reader.warm();
      await writer.call('dieAfter', pattern);
      await expect(write(writer)).rejects.toThrow('died');
      expect(await reader.name()).toEqual(['Gaul', false]);
      expect(await reader.warm()).toBe('Gaul');
    },
    60_000,
  );

  test('under strict, a writer that alone is cut off still writes, and nobody returns older data', async () => {
    const proxy = await startProxy(SHARED_REDIS);
    fixture.onEnd(proxy.close);
    const start = application(SHARED_REDIS, { consistency: 'strict' });
    const [writer, reader] = await Promise.all([start({ redis: proxy.url }), start()]);
    await reader.warm();
    proxy.silence();
    for (const name of ['Gaul', 'Francia']) {
      await writer.rename(name);
      expect(await reader.name()).toEqual([name, false]);
    }
    proxy.restore();
    expect([await reader.warm(), await writer.call('errors')]).toEqual([
      'Francia',
      ['BACKPLANE_UNAVAILABLE'],
    ]);
  }, 60_000);

  test('under eventual, a process whose connection goes silent stops serving hits until it has caught up', async () => {
    const proxy = await startProxy(SHARED_REDIS);
    fixture.onEnd(proxy.close);
    const start = application(SHARED_REDIS, { maxSilence: '1s' });
    const [writer, reader] = await Promise.all([start(), start({ redis: proxy.url })]);
    await reader.warm();
    proxy.silence();
    await writer.rename('Gaul');
    await eventually(async () => (await reader.name())[0] === 'Gaul');
    expect(await reader.name()).toEqual(['Gaul', false]);
    proxy.restore();
    expect(await reader.warm()).toBe('Gaul');
  }, 60_000);
});

describeWithServer('a cluster of three', () => {
  let cluster;
  beforeAll(async () => void (cluster = await startRedisCluster()), 60_000);
  afterAll(() => cluster.stop());
  for (const client of ['ioredis cluster', 'redis cluster']) basicContract(client, () => cluster.url);
});

describeWithServer('when Redis', () => {
  describe.each(['eventual', 'strict'])('under %s', (consistency) => {
    test.each([
      [
        'evicts the bookkeeping',
        async ({ admin, write }) => (await write(), admin.del(await admin.keys('{*'))),
      ],
      ['is flushed', async ({ admin, write }) => (await admin.flushall(), write())],
      [
        'is down during a write, and restarts empty',
        async ({ server, write }) => (await server.halt(), await write(), server.resume()),
      ],
      [
        'restarts from a snapshot that predates a write',
        async ({ admin, server, write }) => (
          await admin.save(),
          await write(),
          await server.halt(),
          server.resume()
        ),
      ],
      [
        'hangs during a write',
        async ({ server, write, reader }) => {
          server.process.kill('SIGSTOP');
          await write();
          await eventually(async () => (await reader.name())[0] === 'Gaul');
          server.process.kill('SIGCONT');
        },
      ],
    ])(
      '%s, nothing old returns, not in a new process either',
      async (_, fault) => {
        const server = await startRedisServer();
        const admin = new Redis(server.url).on('error', () => {});
        fixture.onEnd(() => (admin.disconnect(), server.stop()));
        const start = application(server.url, { consistency, maxSilence: '600ms', timeout: '200ms' });
        const [writer, reader] = await Promise.all([start(), start()]);
        expect(await reader.warm()).toBe('France');
        await eventually(async () => (await admin.keys('*:e:*')).length > 0);
        await fault({ admin, server, reader, write: () => writer.rename('Gaul') });
        if (consistency === 'eventual') await eventually(async () => (await reader.name())[0] === 'Gaul');
        expect([(await reader.name())[0], (await (await start()).name())[0], await reader.warm()]).toEqual([
          'Gaul',
          'Gaul',
          'Gaul',
        ]);
      },
      60_000,
    );
  });
});
