import { startEmbeddedPostgres } from '../../examples/support/embedded-postgres.ts';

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

export default async function setUp() {
  const useContainers = await containerRuntimeAnswers();
  const postgres = await startPostgres(useContainers);
  console.log(`\nPostgreSQL comes from ${postgres.origin}.`);
  process.env.POSTGRES_URL_OF_THIS_RUN = postgres.url;
  globalThis.servers = [postgres];
}
