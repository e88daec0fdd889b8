import { describe, expect, test } from '@jest/globals';
import { hit, miss, namesOf, warm } from '../../support/expectations.ts';
import { ORMS, useFixture } from '../../support/orms.ts';

const fixture = useFixture();

describe.each(ORMS)('$name', (kind) => {
  const open = (options = {}) => fixture.open(kind, { cache: fixture.cache(options), global: false });

  test("reads are cached under the entity's region even if it is not configured, and writes evict", async () => {
    const orm = await open();
    const countries = orm.repository('Country');
    await warm(() => countries.all());
    expect(orm.cache.stats().regions.Country).toMatchObject({ hits: 1, misses: 1, entries: 1 });
    await countries.update({ id: 1 }, { name: 'Gaul' });
    expect(namesOf(await warm(() => countries.all()))).toEqual(['Gaul', 'Germany', 'Japan']);
  });

  test("evict() drops the entity's reads, also as part of another's, and leaves the rest", async () => {
    const orm = await open();
    const [countries, states, tags] = ['Country', 'State', 'Tag'].map((name) => orm.repository(name));
    const state = () => states.oneReadonly({ id: 1 }, { include: 'country' });
    await warm(() => Promise.all([countries.all(), state(), tags.all()]));
    await fixture.database.outside("update country set name = 'Gaul' where id = 1");
    await countries.instance.evict();
    expect((await countries.all())[0].name).toBe('Gaul');
    expect((await state()).country.name).toBe('Gaul');
    expect(await hit(() => tags.all())).toHaveLength(2);
  });

  test('read-only rows are plain, deeply frozen and shared', async () => {
    const orm = await open();
    const countries = orm.repository('Country');
    const rows = await warm(() => countries.allReadonly({}, { include: 'states' }));
    expect(rows).toEqual(await (await fixture.openPlain(kind)).all('Country', {}, { include: 'states' }));
    expect(await hit(() => orm.repository('Country').allReadonly({}, { include: 'states' }))).toBe(rows);
    expect(Object.getPrototypeOf(rows[0])).toBe(Object.prototype);
    expect(() => rows.pop()).toThrow();
    expect(() => (rows[0].states[0].info.coast.km = 0)).toThrow();
  });

  test('the dates and bytes of a read-only row cannot be changed either', async () => {
    const samples = (await open()).repository('Sample');
    const read = () => samples.oneReadonly({ id: 9007199254740992n });
    const row = await miss(read);
    expect(row.at).toBeInstanceOf(Date);
    expect(() => row.at.setFullYear(1999)).toThrow('read-only');
    row.data[0] = 7;
    const again = await hit(read);
    expect([again.at.toISOString(), ...again.data]).toEqual(['2020-02-29T12:00:00.123Z', 0, 255, 16]);
  });

  test('read-only rows are evicted by a write, and so is their absence', async () => {
    const orm = await open();
    const countries = orm.repository('Country');
    expect(await warm(() => countries.oneReadonly({ code: 'IT' }))).toBeNull();
    await orm.insert('Country', { code: 'IT', name: 'Italy' });
    await warm(() => countries.oneReadonly({ code: 'IT' }, { include: 'states' }));
    await orm.insert('State', { country: 4, name: 'Lazio' });
    expect(await countries.oneReadonly({ code: 'IT' })).toMatchObject({ name: 'Italy' });
    expect(namesOf((await countries.oneReadonly({ code: 'IT' }, { include: 'states' })).states)).toEqual([
      'Lazio',
    ]);
  });

  test("read-only rows in a transaction are the transaction's own, and frozen too", async () => {
    const orm = await open();
    await warm(() => orm.repository('Country').oneReadonly({ id: 1 }));
    const attempt = orm.transaction(async (tx) => {
      await tx.update('Country', { id: 1 }, { name: 'Gaul' });
      const countries = tx.repository('Country');
      for (let round = 0; round < 2; round++) {
        const row = await miss(() => countries.oneReadonly({ id: 1 }));
        expect([row.name, Object.isFrozen(row)]).toEqual(['Gaul', true]);
      }
      throw new Error('roll back');
    });
    await expect(attempt).rejects.toThrow('roll back');
    expect(await hit(() => orm.repository('Country').oneReadonly({ id: 1 }))).toMatchObject({
      name: 'France',
    });
  });

  test('read-only rows are kept apart by scope', async () => {
    let tenant = 'a';
    const countries = (await open({ scope: () => tenant })).repository('Country');
    const first = await warm(() => countries.allReadonly({}));
    tenant = 'b';
    expect(await warm(() => countries.allReadonly({}))).not.toBe(first);
  });
});
