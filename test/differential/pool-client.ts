import pg from 'pg';
import { OUTSIDER } from '../support/database.ts';

/** What the ORMs can do with SQL, on anything that has pg's `query`. */
function sqlOn(send) {
  const query = async (sql) => (await send(sql)).rows;
  return { query, execute: query, isSqlOnly: true };
}

/** A pool in the place of an ORM. Its statements go through `pool.query`, unless it `checksOut` a client for each. */
export function poolClient(pool, { checksOut = false } = {}) {
  async function withClient(action) {
    const client = await pool.connect();
    try {
      return await action(client);
    } finally {
      client.release();
    }
  }
  return {
    ...sqlOn((sql) => (checksOut ? withClient((client) => client.query(sql)) : pool.query(sql))),
    transactionAt: (level, action) =>
      withClient(async (client) => {
        await client.query(level ? `begin isolation level ${level}` : 'begin');
        try {
          await action(sqlOn((sql) => client.query(sql)));
        } catch (error) {
          await client.query('rollback');
          throw error;
        }
        await client.query('commit');
      }),
    // `end` does not wait for the sockets, which may still hear that the database is dropped.
    close: () => pool.on('error', () => {}).end(),
  };
}

export function plainPoolClient(url) {
  return poolClient(new pg.Pool({ connectionString: url, application_name: OUTSIDER }));
}

/** Marks a call that a pool can make too. */
export const inSql = (call) => Object.assign(call, { isSql: true });
export const raw = (sql) => inSql((orm, a, b, c) => orm.cachedQuery(sql(a, b, c)));
export const run = (sql) => inSql((orm, a, b, c) => orm.execute(sql(a, b, c)));
