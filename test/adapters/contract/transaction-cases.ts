import { expect, test } from '@jest/globals';
import { hit, miss, warm } from '../../support/expectations.ts';
import { deferred, holdAnswer, sent, settle, tapOnce } from '../../support/wire.ts';

const SELECT_COUNTRY = /^select .*"country"/i;
const rollBack = () => Promise.reject(new Error('roll back'));
const nameOf = async (orm, id = 1) => (await orm.one('Country', { id })).name;
const rename = (orm, name, id = 1) => orm.update('Country', { id }, { name });

/** Run once on a direct connection and once through PgBouncer. */
export function transactionCases(fixture, kind) {
  test('only the transaction sees a write that it rolls back, and the entry stays', async () => {
    const orm = await fixture.open(kind);
    await warm(() => nameOf(orm));
    const attempt = orm.transaction(async (tx) => {
      await rename(tx, 'Gaul');
      expect(await miss(() => nameOf(tx))).toBe('Gaul');
      expect(await miss(() => tx.count('Country', { name: 'Gaul' }))).toBe(1);
      return rollBack();
    });
    await expect(attempt).rejects.toThrow('roll back');
    expect(await hit(() => nameOf(orm))).toBe('France');
    expect(await orm.count('Country', { name: 'Gaul' })).toBe(0);
  });

  test('a write that is rolled back to a savepoint is seen by nobody, and the rest commits', async () => {
    const orm = await fixture.open(kind);
    await warm(() => Promise.all([nameOf(orm), nameOf(orm, 2)]));
    await orm.transaction(async (tx) => {
      await rename(tx, 'Prussia', 2);
      const nested = tx.savepoint(async (inner) => {
        await rename(inner, 'Gaul');
        expect(await nameOf(inner)).toBe('Gaul');
        return rollBack();
      });
      await expect(nested).rejects.toThrow('roll back');
      expect(await nameOf(tx)).toBe('France');
    });
    expect([await nameOf(orm), await nameOf(orm, 2)]).toEqual(['France', 'Prussia']);
  });

  test('what is cached while a transaction is open is evicted by its commit', async () => {
    const orm = await fixture.open(kind);
    const [written, commit] = [deferred(), deferred()];
    const transaction = orm.transaction(async (tx) => {
      await rename(tx, 'Gaul');
      written.resolve();
      await commit.promise;
    });
    await written.promise;
    expect(await warm(() => nameOf(orm))).toBe('France');
    commit.resolve();
    await transaction;
    expect(await warm(() => nameOf(orm))).toBe('Gaul');
  });

  test('a slow load is neither joined nor stored after a write', async () => {
    const orm = await fixture.open(kind);
    const answer = holdAnswer(SELECT_COUNTRY);
    const slow = nameOf(orm);
    await answer.held;
    await rename(orm, 'Gaul');
    expect(await nameOf(orm)).toBe('Gaul');
    answer.release();
    expect(await slow).toBe('France');
    expect(await hit(() => nameOf(orm))).toBe('Gaul');
  });

  test('a locking read of a warm row takes the lock', async () => {
    const orm = await fixture.open(kind);
    await warm(() => orm.all('Country', { id: 1 }));
    for (let round = 0; round < 2; round++) {
      await orm.transaction(async (tx) => {
        await orm.cache.withPolicy({}, () => tx.locked(1));
        const competing = fixture.database.outside('select from country where id = 1 for update nowait');
        await expect(competing).rejects.toMatchObject({ code: '55P03' });
      });
    }
  });

  test('20 equal misses share one query, and each gets a copy of its own', async () => {
    const orm = await fixture.open(kind);
    await orm.count('Tag');
    const { value, statements } = await sent(() =>
      Promise.all(Array.from({ length: 20 }, () => orm.all('State'))),
    );
    expect(statements).toHaveLength(1);
    value[0][0].info.coast.km = 0;
    value[1][0].info.coast.km = 0;
    for (const states of [...value.slice(2), await hit(() => orm.all('State'))])
      expect(states[0].info.coast.km).toBe(2700);
  });

  test('a shared load that fails, fails its own caller, and the others send their own', async () => {
    const orm = await fixture.open(kind);
    // A caller that takes a connection first can join only once it has one.
    const callers = Array.from({ length: kind.takesConnection ? 5 : 20 });
    await Promise.all(callers.map(() => orm.count('Tag')));
    const answer = holdAnswer(SELECT_COUNTRY);
    const attempts = sent(() => Promise.allSettled(callers.map(() => orm.all('Country'))));
    await answer.held;
    await settle();
    answer.fail(new Error('broken pipe'));
    const { value } = await attempts;
    expect(value.flatMap(({ reason }) => reason?.message ?? [])).toEqual([
      expect.stringContaining('broken pipe'),
    ]);
    expect(value.flatMap((one) => one.value?.length ?? [])).toEqual(callers.slice(1).map(() => 3));
    expect(await hit(() => orm.all('Country'))).toHaveLength(3);
  });

  test('a commit whose answer is lost evicts anyway', async () => {
    const orm = await fixture.open(kind);
    await warm(() => nameOf(orm));
    tapOnce(/^commit/i, async (send, client) => {
      // Prisma 6 never gives back the connection of a failed commit, and could not disconnect.
      fixture.onEnd(() =>
        Promise.resolve()
          .then(() => client.release(true))
          .catch(() => {}),
      );
      await send();
      throw new Error('Connection terminated unexpectedly');
    });
    await expect(orm.transaction((tx) => rename(tx, 'Gaul'))).rejects.toThrow();
    expect(await nameOf(orm)).toBe('Gaul');
  });

  test('a write that commits after its caller has given up leaves nothing stale', async () => {
    const orm = await fixture.open(kind);
    tapOnce(/^update/i, () => Promise.reject(new Error('Query read timeout')));
    await expect(orm.execute("update country set name = 'Gaul' where id = 1")).rejects.toThrow('timeout');
    expect(await nameOf(orm)).toBe('France');
    await fixture.database.outside("update country set name = 'Gaul' where id = 1");
    expect(await nameOf(orm)).toBe('Gaul');
    fixture.clock.advance('10s');
    expect(await warm(() => nameOf(orm))).toBe('Gaul');
  });

  test('a transaction that fails leaves its connection fit for the next', async () => {
    const orm = await fixture.open(kind, { max: 1 });
    await warm(() => nameOf(orm));
    const duplicate = orm.transaction(async (tx) => {
      await rename(tx, 'Gaul');
      await tx.insert('Country', { code: 'FR', name: 'Again' });
    });
    await expect(duplicate).rejects.toThrow();
    expect(await hit(() => nameOf(orm))).toBe('France');
    await rename(orm, 'Francia');
    expect(await warm(() => nameOf(orm))).toBe('Francia');
  });

  test('on a saturated pool, each read learns its own dependencies', async () => {
    const orm = await fixture.open(kind, { max: 1 });
    const names = ['Country', 'State', 'City', 'Tag'];
    await warm(() => Promise.all(names.map((name) => orm.all(name))));
    for (const written of names) {
      await orm.update(written, { id: 1 }, { name: 'Changed' });
      for (const name of names.filter((other) => other !== written)) await hit(() => orm.all(name));
      expect((await orm.all(written))[0].name).toBe('Changed');
    }
  });
}
