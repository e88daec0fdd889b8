import { expect, test } from '@jest/globals';
import { raw } from '@mikro-orm/postgresql';
import { City, Country, Sample } from '../../support/entities.ts';
import { hit, miss } from '../../support/expectations.ts';
import { Prisma } from '../../support/generated/client.ts';
import { MIKRO_ORM, PRISMA, useFixture } from '../../support/orms.ts';

const fixture = useFixture();
const BIG = 9007199254740992n;
const bytes = (last) => Buffer.from([0, 255, last]);
const ORDERS = [
  [{ population: 'asc' }, { name: 'desc' }],
  [{ name: 'desc' }, { population: 'asc' }],
];

async function expectOwnResults(kind, clientOf, read, variants) {
  const [orm, plain] = [await fixture.open(kind), await fixture.openPlain(kind)];
  await fixture.database.outside(`update sample set doc = case id % 2 when 0 then '1'::jsonb else '"1"' end`);
  const idsOf = async (client, variant) => (await read(clientOf(client), variant)).map(({ id }) => id);
  const expected = [await idsOf(plain, variants[0]), await idsOf(plain, variants[1])];
  expect(expected[0]).not.toEqual(expected[1]);
  for (const expectation of [miss, hit]) {
    for (const [index, variant] of variants.entries()) {
      expect(await expectation(() => orm.cache.withPolicy({}, () => idsOf(orm, variant)))).toEqual(
        expected[index],
      );
    }
  }
}

test.each([
  [
    'lists of numbers',
    (db, ids) => db.country.findMany({ where: { id: { in: ids } } }),
    [
      [1, 2],
      [1, 3],
    ],
  ],
  [
    'lists of strings',
    (db, equals) => db.sample.findMany({ where: { labels: { equals } } }),
    [['a,b'], ['a', 'b']],
  ],
  ['a number and a string', (db, equals) => db.sample.findMany({ where: { doc: { equals } } }), [1, '1']],
  ['buffers', (db, data) => db.sample.findMany({ where: { data } }), [bytes(16), bytes(17)]],
  ['bigints', async (db, id) => [await db.sample.findUnique({ where: { id } })], [BIG, BIG + 1n]],
  [
    'kinds of null',
    (db, equals) => db.state.findMany({ where: { info: { equals } } }),
    [Prisma.DbNull, Prisma.JsonNull],
  ],
  [
    'raw fragments',
    (db, part) => db.$queryRaw`select id from country where ${part}`,
    [Prisma.sql`id = 1`, Prisma.sql`id = 2`],
  ],
  ['raw values', (db, id) => db.$queryRaw`select id from country where id = ${id}`, [1, 2]],
  ['orders', (db, orderBy) => db.city.findMany({ orderBy }), ORDERS],
])('Prisma reads that differ only in %s each have their own result', (_, read, variants) =>
  expectOwnResults(PRISMA, (orm) => orm.client, read, variants),
);

test.each([
  [
    'lists of numbers',
    (em, ids) => em.find(Country, ids),
    [
      [1, 2],
      [1, 3],
    ],
  ],
  ['lists of strings', (em, $contains) => em.find(Sample, { labels: { $contains } }), [['a,b'], ['a', 'b']]],
  [
    'a number and a string',
    (em, value) => em.execute('select id from sample where doc = jsonb_build_array(?) -> 0', [value]),
    [1, '1'],
  ],
  ['buffers', (em, data) => em.find(Sample, { data }), [bytes(16), bytes(17)]],
  ['bigints', async (em, id) => [await em.findOne(Sample, id)], [BIG, BIG + 1n]],
  ['regular expressions', (em, name) => em.find(Country, { name }), [/^Fr/, /^Ge/]],
  ['raw fragments', (em, sql) => em.find(Country, { [raw(sql)]: 6 }), ['length(name)', 'length(name) + 1']],
  ['orders', (em, orderBy) => em.find(City, {}, { orderBy: Object.assign({}, ...orderBy) }), ORDERS],
])('MikroORM reads that differ only in %s each have their own result', (_, read, variants) =>
  expectOwnResults(MIKRO_ORM, ({ orm }) => orm.em.fork(), read, variants),
);
