// The SQL that ORMs send for real applications: what it leaves cached, and what it must evict.
import { describe, expect, test } from '@jest/globals';
import { hit, miss, warm } from '../../support/expectations.ts';
import { openRaw } from '../../support/observed-pool.ts';
import { useFixture } from '../../support/orms.ts';

const fixture = useFixture(`
  create table product (id text primary key, handle text, title text);
  create index on product (handle);
  create table variant (id text primary key, product_id text references product on delete cascade on update cascade, title text);
`);
const SEED = `
  truncate product cascade;
  insert into product values ('p1', 'shirt', ''), ('p2', 'cap', ''), ('p3', 'sock', '');
  insert into variant values ('v1', 'p1', ''), ('v2', 'p2', ''), ('v3', 'p3', '');
`;

async function afterWrite(sql, writing) {
  await fixture.database.outside(SEED);
  const { reader, write } = await openRaw(fixture);
  const before = await warm(reader(sql));
  expect((await write(writing)).rowCount).toBeGreaterThan(0);
  return { read: reader(sql), before, now: await fixture.database.outside(sql) };
}

async function expectKept(_, sql, writing) {
  const { read, now } = await afterWrite(sql, writing);
  expect(await hit(read)).toEqual(now);
}

async function expectEvicted(_, sql, writing) {
  const { read, before, now } = await afterWrite(sql, writing);
  expect(now).not.toEqual(before);
  expect(await miss(read)).toEqual(now);
}

const variantsOf = (product) => `select * from variant where product_id in ('${product}') order by id`;

describe('a batch update', () => {
  const batch = (
    product,
    id = 'v1',
  ) => `update variant set id = case when (id = 'v1') then '${id}' else id end,
    product_id = case when (id = 'v1') then '${product}' else product_id end where id in ('v1')`;
  const retitle = (condition, ids) => `update variant set title = 'new',
    product_id = case when ${condition} then 'p1' else product_id end where id in (${ids})`;
  const TITLED = "select id from variant where product_id = 'p2' and title = 'new'";

  test.each([
    ['another list', variantsOf('p2'), batch('p1')],
    ['a list that its row does not move to', variantsOf('p2'), batch('p3')],
    ['a row that is missing', "select * from variant where id = 'v9'", batch('p1')],
  ])('keeps %s', expectKept);

  test.each([
    ['the list that its row enters', variantsOf('p2'), batch('p2')],
    ['the list that its row leaves', variantsOf('p1'), batch('p2')],
    ['the new id of its row', "select * from variant where id = 'v9'", batch('p1', 'v9')],
    ['the list of a row that has no branch', TITLED, retitle("id = 'v1'", "'v1', 'v2'")],
    ['the list of a row whose branch asks for more', TITLED, retitle("id = 'v2' and title = 'x'", "'v2'")],
    ['the list of a row whose branch is no equality', TITLED, retitle("id <> 'v2'", "'v2'")],
    ['the list of a row whose branch differs by a space', TITLED, retitle("id = 'v2 '", "'v2'")],
    ['the list of a row if neither value is known', TITLED, retitle("id = E'v\\061'", "E'v\\062'")],
    [
      'the list that another column names',
      variantsOf('p2'),
      "update variant set product_id = case when id = 'v3' then 'p1' else 'p2' || title end where id = 'v1'",
    ],
  ])('evicts %s', expectEvicted);
});
