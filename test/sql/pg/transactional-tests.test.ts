// The package sends the statements of every client to one transaction, below the cache, and rolls that back.
import { afterEach, describe, expect, test } from '@jest/globals';
import { testTransaction } from 'pg-transactional-tests';
import { createCache } from '../../../src/index.ts';
import PG from '../../support/clients/pg.ts';
import { createDatabase } from '../../support/database.ts';
import { ORMS } from '../../support/orms.ts';

const closers = [];

afterEach(async () => {
  for (const close of closers.splice(0).reverse()) await close();
});

describe.each([...ORMS, PG])('$name', (kind) => {
  test.each([1, 2])('reads see the writes of a test and lose them again, with %d pools', async (count) => {
    const database = await createDatabase();
    const cache = createCache({ defaults: { inTransaction: true } });
    const errors = [];
    cache.on('error', (error) => errors.push(error));
    closers.push(database.drop, () => cache.close());
    // The outer one keeps pg patched between the tests.
    testTransaction.start();
    closers.push(() => testTransaction.unpatch());
    const orms = [];
    for (let index = 0; index < count; index++) {
      orms.push(await kind.open(cache, database.url, { global: true }));
      await orms[index].count('Tag');
      closers.push(orms[index].close);
    }
    const names = async () => {
      const all = [];
      for (const orm of orms) {
        const read = async () => (await orm.one('Country', { id: 1 })).name;
        all.push(await read(), await cache.getOrSet('name', read));
      }
      return [...new Set(all)];
    };

    for (const name of ['Gaul', 'Francia']) {
      testTransaction.start();
      expect(await names()).toEqual(['France']);
      await orms.at(-1).update('Country', { id: 1 }, { name });
      expect(await names()).toEqual([name]);
      await orms[0].transaction((tx) => tx.update('Country', { id: 1 }, { name: `${name}!` }));
      expect(await names()).toEqual([`${name}!`]);
      await testTransaction.rollback();
    }
    expect(await names()).toEqual(['France']);
    expect(errors).toEqual([]);
  });
});
