import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import pg from 'pg';

export const SCHEMA = readFileSync(new URL('schema.sql', import.meta.url), 'utf8');
export const SEED = readFileSync(new URL('seed.sql', import.meta.url), 'utf8');

/** Connections with this name are not counted by `sent`. */
export const OUTSIDER = 'outsider';

export function withUrl(url, { options, ...parts }) {
  const changed = Object.assign(new URL(url), parts);
  if (options) changed.search = `options=${encodeURIComponent(options)}`;
  return changed.href;
}

/** A database of its own, with a pool that no cache observes. */
export async function createDatabase(sql = SCHEMA + SEED, serverUrl = process.env.POSTGRES_URL_OF_THIS_RUN) {
  const name = `test_${randomUUID().replaceAll('-', '')}`;
  const administer = async (statement) => {
    const client = new pg.Client({ connectionString: serverUrl, application_name: OUTSIDER });
    await client.connect();
    await client.query(statement).finally(() => client.end());
  };
  await administer(`create database ${name}`);

  const url = withUrl(serverUrl, { pathname: `/${name}` });
  const pool = new pg.Pool({ connectionString: url, application_name: OUTSIDER }).on('error', () => {});
  await pool.query(sql);
  return {
    name,
    url,
    pool,
    /** Runs SQL behind the cache's back. */
    outside: async (text, values?) => (await pool.query(text, values)).rows,
    /** A login without privileges beyond those granted. */
    async createRole(suffix) {
      const role = `${name}_${suffix}`;
      await pool.query(
        `create role ${role} login password 'test'; grant all on all tables in schema public to ${role}`,
      );
      return { role, url: withUrl(url, { username: role, password: 'test' }) };
    },
    async drop() {
      await pool.end();
      await administer(`drop database ${name} with (force)`);
    },
  };
}
