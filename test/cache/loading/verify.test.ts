import { describe, expect, test } from '@jest/globals';
import PG from '../../support/clients/pg.ts';
import { hit, miss, warm } from '../../support/expectations.ts';
import { ORMS, useFixture } from '../../support/orms.ts';

const fixture = useFixture();
const rename = () => fixture.database.outside("update country set name = 'Gaul' where id = 1");

describe.each([...ORMS, PG])('$name', (kind) => {
  async function open(options?) {
    const orm = await fixture.open(kind, { cache: fixture.cache(options) });
    const read = async () => (await orm.one('Country', { id: 1 }, { fields: ['name'] })).name;
    return { orm, cache: orm.cache, read };
  }

  test('verify reports a check that fails, and the next read fails as it would uncached', async () => {
    const { read } = await open({ verify: 1 });
    await read();
    await fixture.database.outside('alter table country rename name to title');
    fixture.onEnd(() => fixture.database.outside('alter table country rename title to name'));
    expect(await read()).toBe('France');
    expect(fixture.errors).toMatchObject([{ message: expect.stringContaining('could not be repeated') }]);
    expect(fixture.takeErrors()).toEqual(['VERIFY_MISMATCH']);
    await expect(read()).rejects.toThrow(/name/);
  });

  test('verify drops a value that was computed from a read that differs', async () => {
    const { cache, read } = await open({ verify: 1 });
    const value = () => cache.getOrSet('name', read);
    expect(await warm(value)).toBe('France');
    await rename();
    expect(await read()).toBe('Gaul');
    expect(fixture.takeErrors()).toEqual(['VERIFY_MISMATCH']);
    expect(await value()).toBe('Gaul');
  });

  test('verify notices another order under ORDER BY', async () => {
    const { orm } = await open({ verify: 1 });
    const ids = async () =>
      (await orm.all('City', {}, { fields: ['name'], orderBy: { population: 'asc' } })).map(({ id }) => id);
    await ids();
    await fixture.database.outside('update city set population = 0 where id = 3');
    expect([await ids(), fixture.takeErrors()]).toEqual([[3, 2, 1], ['VERIFY_MISMATCH']]);
  });

  test('verify checks a hit that has expired', async () => {
    const { read } = await open({ verify: 1, defaults: { ttl: 0, staleWhileRevalidate: '1m' } });
    await read();
    await rename();
    expect([await read(), fixture.takeErrors()]).toEqual(['Gaul', ['VERIFY_MISMATCH']]);
  });

  test.each([
    ['withPolicy(false)', (cache, read) => cache.withPolicy(false, () => cache.getOrSet('name', read))],
    [
      'withPolicy({ reload })',
      (cache, read) => cache.withPolicy({ reload: true }, () => cache.getOrSet('name', read)),
    ],
    ['its own reload', (cache, read) => cache.getOrSet('name', read, { reload: true })],
  ])("under %s, a loader's reads go to the database", async (_, compute) => {
    const { cache, read } = await open();
    await warm(read);
    await rename();
    expect(await hit(read)).toBe('France');
    expect(await miss(() => compute(cache, read))).toBe('Gaul');
  });
});
