import { expect, test } from '@jest/globals';
import { hit, miss } from '../support/expectations.ts';
import { ORMS, useFixture } from '../support/orms.ts';

const fixture = useFixture();

/** V8 takes over 40 KB for a map of 300 keys that no other object has. */
test.each(ORMS)('$name: JSON maps with distinct keys fill maxSize as they fill the heap', async (kind) => {
  await fixture.database.outside(`
    insert into state (id, country_id, name, info)
    select id, 1, 'a', (select jsonb_object_agg(id || '-' || n, n) from generate_series(1, 300) n)
    from generate_series(1001, 1020) id`);
  const orm = await fixture.open(kind, { cache: fixture.cache({ maxSize: 400_000 }) });
  let last;
  for (let id = 1001; id <= 1020; id++) last = await miss(() => orm.one('State', { id }));
  expect(last.info['1020-300']).toBe(300);
  expect((await hit(() => orm.one('State', { id: 1020 }))).info).toEqual(last.info);
  expect(orm.cache.stats().entries).toBeLessThanOrEqual(10);
});
