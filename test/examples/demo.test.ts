import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';
import { createDatabase } from '../support/database.ts';

test('the demo shows hits and fresh reads, cleans up, and exits by itself', async () => {
  const database = await createDatabase('');
  try {
    const env = { ...process.env, DATABASE_URL: database.url };
    const { stdout } = await promisify(execFile)(process.execPath, ['examples/demo/main.ts'], { env });
    for (const orm of ['Prisma', 'MikroORM']) {
      expect(stdout).toMatch(new RegExp(`${orm} +hit: customers .* ms +0  5000 rows`));
      expect(stdout).toMatch(
        new RegExp(`${orm} +fresh read: customers .* ms +1  5000 rows, first "Renamed by ${orm}"`),
      );
    }
    expect(await database.outside("select from pg_namespace where nspname like 'example%'")).toEqual([]);
  } finally {
    await database.drop();
  }
}, 90_000);
