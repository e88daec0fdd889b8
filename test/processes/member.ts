// One process of an application, which the tests fork and give commands to.
import { postgresChangeFeed } from '../../adapters/postgres/index.ts';
import { redisBackplane } from '../../adapters/redis/index.ts';
import { createCache } from '../../src/index.ts';
import { CLIENTS } from '../support/redis.ts';
import { sent, tapOnce } from '../support/wire.ts';
import { work } from './workload.ts';

const config = JSON.parse(process.argv[2]);
const redis = config.redis && (await CLIENTS[config.client ?? 'ioredis'](config.redis));
const cache = createCache({
  defaults: { ttl: '1h' },
  backplane: redis && redisBackplane(redis.client, config.backplane),
  changeFeed: config.feed && postgresChangeFeed(config.feed),
});
const errors = [];
cache.on('error', ({ code }) => errors.push(code));
const orm = await open(config.orm);

/** Loads only the ORM that is used, since that takes most of the start. */
async function open(name) {
  if (name === 'MikroORM') {
    const { cachedMikroOrm, mikroOrm } = await import('../support/mikro-orm.ts');
    return mikroOrm(await cachedMikroOrm(cache, config.database, { global: true, logger: () => {} }));
  }
  const { cachedPrisma, prismaOrm } = await import('../support/prisma.ts');
  return prismaOrm(cachedPrisma(cache, config.database, { global: true }));
}

const commands = {
  ready: () => cache.ready(),
  errors: () => errors,
  cache: (method, ...args) => cache[method](...args),
  async orm(method, ...args) {
    const { value, statements } = await sent(() => orm[method](...args));
    return { value, hit: statements.length === 0 };
  },
  /** Dies when the server has committed, before the cache has heard of it. */
  dieAfter: (pattern) =>
    tapOnce(new RegExp(pattern, 'i'), (send) => send().then(() => process.kill(process.pid, 'SIGKILL'))),
  renameInTransaction: (name) => orm.transaction((tx) => tx.update('Country', { id: 1 }, { name })),
  work: (options) => work(orm, cache, options, (record) => process.send({ record })),
  async close() {
    await orm.close();
    await cache.close();
    redis?.close();
  },
};

process.on('message', async ({ id, command, args }) => {
  try {
    process.send({ id, value: await commands[command](...args) });
  } catch (error) {
    process.send({ id, error: error.message });
  }
});
process.send({ id: 0 });
