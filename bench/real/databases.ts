import pg from 'pg';
import { startEmbeddedPostgres } from '../../examples/support/embedded-postgres.ts';

export interface Databases extends AsyncDisposable {
  /** The URL of an empty database, for the application to fill. */
  readonly seedUrl: string;
  /** The URL of a new copy of it, so that no contender sees another's writes. Stop the seeding server first. */
  copy(): Promise<string>;
}

async function run(url: string, statement: string): Promise<void> {
  const client = new pg.Client(url);
  await client.connect();
  await client.query(statement).finally(() => client.end());
}

export async function openDatabases(): Promise<Databases> {
  const server = await startEmbeddedPostgres();
  const urlOf = (name: string): string => new URL(name, server.url).href;
  await run(server.url, 'create database seed');
  let copies = 0;
  return {
    seedUrl: urlOf('seed'),
    async copy() {
      const name = `copy_${++copies}`;
      // With statistics from the start, every contender gets the same plans.
      if (copies === 1) await run(urlOf('seed'), 'vacuum analyze');
      await run(server.url, `create database ${name} template seed`);
      return urlOf(name);
    },
    [Symbol.asyncDispose]: server.stop,
  };
}
