import { expect, test } from '@jest/globals';
import pg from 'pg';
import { observePool } from '../../../adapters/postgres/index.ts';
import { OUTSIDER } from '../../support/database.ts';
import { eventually } from '../../support/eventually.ts';
import { miss, warm } from '../../support/expectations.ts';
import { useFixture } from '../../support/orms.ts';
import { tap } from '../../support/wire.ts';

const fixture = useFixture();
const CATALOG = /second-level-cache: catalog/;

function openPool(options = {}, cache = fixture.cache()) {
  const pool = observePool(cache, new pg.Pool({ connectionString: fixture.url, ...options }), {
    reads: true,
    global: true,
  });
  fixture.onEnd(() => pool.end());
  const read = async () => (await pool.query('select name from country where id = 1')).rows[0].name;
  return { cache, pool, read };
}

/** Sends the catalog's queries into an open transaction, as test tools do that have one for all clients. */
async function divertIntoTransaction(rewrite = (sql) => sql) {
  const host = new pg.Client({ connectionString: fixture.url, application_name: OUTSIDER });
  await host.connect();
  fixture.onEnd(() => host.end());
  await host.query("begin; set local work_mem = '5MB'; set statement_timeout = '50s'");
  // Loading PL/pgSQL adds its settings to the list.
  await host.query("do 'begin end'");
  class Client extends pg.Client {
    query(config, ...rest) {
      if (!CATALOG.test(config.text)) return super.query(config, ...rest);
      return host.query({ ...config, text: rewrite(config.text) });
    }
  }
  const state = async () => [
    (await host.query('show all')).rows,
    (await host.query('table pg_cursors')).rows,
  ];
  return { Client, state };
}

test("the catalog's queries leave nothing behind in somebody's transaction", async () => {
  const { Client, state } = await divertIntoTransaction();
  const before = await state();
  expect(await warm(openPool({ Client }).read)).toBe('France');
  expect(await state()).toEqual(before);
});

test("a catalog query that fails does not abort somebody's transaction", async () => {
  const { Client, state } = await divertIntoTransaction((sql) =>
    sql.replace('pg_is_in_recovery()', '1 / 0 = 0'),
  );
  expect(await openPool({ Client }).read()).toBe('France');
  await eventually(() => fixture.errors.length > 0);
  expect(fixture.errors[0].message).toMatch(/division by zero/);
  expect(fixture.takeErrors()).toEqual(['CATALOG_UNAVAILABLE']);
  expect((await state())[1]).toEqual([]);
});

test('a role that may not use PL/pgSQL has its reads cached', async () => {
  const { url } = await fixture.database.createRole('plain');
  await fixture.database.outside('revoke usage on language plpgsql from public');
  fixture.onEnd(() => fixture.database.outside('grant usage on language plpgsql to public'));
  expect(await warm(openPool({ connectionString: url }).read)).toBe('France');
});

test('a catalog that can never be read is reported once, and asked for less and less often', async () => {
  let attempts = 0;
  const untap = tap(CATALOG, () => (attempts++, Promise.reject(new Error('refused'))));
  fixture.onEnd(untap);
  const { read } = openPool();
  for (let second = 0; second < 60; second++) {
    expect(await miss(read)).toBe('France');
    fixture.clock.advance('1s');
  }
  expect([attempts, fixture.takeErrors()]).toEqual([5, ['CATALOG_UNAVAILABLE']]);
  untap();
  expect(await warm(read)).toBe('France');
});

test('a pool that cannot read the catalog leaves that to another', async () => {
  class Client extends pg.Client {
    query(config, ...rest) {
      return CATALOG.test(config.text) ? Promise.reject(new Error('refused')) : super.query(config, ...rest);
    }
  }
  const { cache, read } = openPool({ Client });
  await read();
  expect(fixture.takeErrors()).toEqual(['CATALOG_UNAVAILABLE']);
  fixture.clock.advance('2s');
  const other = openPool({}, cache);
  await other.read();
  fixture.clock.advance('4s');
  await eventually(async () => (await other.read()) === 'France' && cache.stats().hits > 0, 10_000);
});

test("a client that ignores a query's type parsers, as pg-native does, can read the catalog", async () => {
  class Client extends pg.Client {
    query(config, ...rest) {
      const isOurs = /second-level-cache/.test(config.text);
      return super.query(isOurs ? { ...config, types: undefined } : config, ...rest);
    }
  }
  expect(await warm(openPool({ Client }).read)).toBe('France');
});

test("a client that ignores a query's own time limit, as pg 8.11 does, can read the catalog", async () => {
  class Client extends pg.Client {
    query(config, ...rest) {
      // Only the catalog's queries are short of time.
      return super.query(
        {
          ...(config.text ? config : { text: config }),
          query_timeout: CATALOG.test(config.text) ? undefined : 60_000,
        },
        ...rest,
      );
    }
  }
  expect(await warm(openPool({ Client, query_timeout: 1 }).read)).toBe('France');
});
