import { spawnSync } from 'node:child_process';
import { startEmbeddedPostgres } from '../../examples/support/embedded-postgres.ts';
import { startRedisServer } from '../../examples/support/redis-server.ts';

async function containerRuntimeAnswers() {
  if (process.env.TEST_CONTAINERS === 'required') return true;
  const { getContainerRuntimeClient } = await import('testcontainers');
  return getContainerRuntimeClient().then(
    () => true,
    () => false,
  );
}

async function startPostgres(useContainers) {
  if (process.env.TEST_DATABASE_URL)
    return { origin: 'TEST_DATABASE_URL', url: process.env.TEST_DATABASE_URL };
  if (!useContainers) return { origin: 'the embedded server', ...(await startEmbeddedPostgres()) };
  const { PostgreSqlContainer } = await import('@testcontainers/postgresql');
  const container = await new PostgreSqlContainer('postgres:18').withUsername('postgres').start();
  return { origin: 'Testcontainers', url: container.getConnectionUri(), stop: () => container.stop() };
}

async function startRedis(useContainers) {
  if (useContainers) {
    const { RedisContainer } = await import('@testcontainers/redis');
    const container = await new RedisContainer('redis:7').start();
    return { origin: 'Testcontainers', url: container.getConnectionUrl(), stop: () => container.stop() };
  }
  const isInstalled = spawnSync('redis-server', ['--version']).status === 0;
  return isInstalled
    ? { origin: 'redis-server', ...(await startRedisServer()) }
    : { origin: 'nowhere', url: '' };
}

export default async function setUp() {
  const useContainers = await containerRuntimeAnswers();
  const [postgres, redis] = await Promise.all([startPostgres(useContainers), startRedis(useContainers)]);
  console.log(`\nPostgreSQL comes from ${postgres.origin}, and Redis from ${redis.origin}.`);
  process.env.POSTGRES_URL_OF_THIS_RUN = postgres.url;
  process.env.REDIS_URL_OF_THIS_RUN = redis.url;
  globalThis.servers = [postgres, redis];
}
