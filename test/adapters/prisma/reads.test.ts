import { expect, test } from '@jest/globals';
import { PrismaPg } from '@prisma/adapter-pg';
import { CachedRepository, prismaCache } from '../../../adapters/prisma/index.ts';
import { Money } from '../../support/entities.ts';
import { hit, miss, namesOf, warm } from '../../support/expectations.ts';
import { Prisma, PrismaClient } from '../../support/generated/client.ts';
import { PRISMA, useFixture } from '../../support/orms.ts';
import { sent } from '../../support/wire.ts';

const fixture = useFixture('create table token (id uuid primary key)');
const open = async () => (await fixture.open(PRISMA)).client;
const first = { where: { id: 1 } };
const BIG = 9007199254740992n;

test.each([
  ['findUniqueOrThrow', (prisma) => prisma.country.findUniqueOrThrow(first)],
  ['findFirst', (prisma) => prisma.country.findFirst({ orderBy: { name: 'desc' } })],
  ['findFirstOrThrow', (prisma) => prisma.country.findFirstOrThrow(first)],
  ['findMany without arguments', (prisma) => prisma.tag.findMany()],
  ['a cursor and distinct', (prisma) => prisma.city.findMany({ cursor: { id: 2 }, distinct: ['stateId'] })],
  ['count with select', (prisma) => prisma.country.count({ select: { _all: true, motto: true } })],
  [
    'aggregate',
    (prisma) =>
      prisma.sample.aggregate({ _sum: { amount: true }, _max: { id: true, at: true }, _count: true }),
  ],
  [
    'groupBy',
    (prisma) =>
      prisma.city.groupBy({ by: ['stateId'], _avg: { population: true }, orderBy: { stateId: 'asc' } }),
  ],
  [
    'a fluent chain',
    (prisma) =>
      prisma.city
        .findUnique(first)
        .state()
        .country()
        .states({ orderBy: { id: 'asc' } }),
  ],
  ['omit', (prisma) => prisma.country.findUnique({ ...first, omit: { name: true } })],
  ['a JSON null filter', (prisma) => prisma.state.findMany({ where: { info: { equals: Prisma.DbNull } } })],
  [
    'a field reference',
    (prisma) => prisma.country.findMany({ where: { name: { gt: prisma.country.fields.code } } }),
  ],
  [
    'dates, decimals, bytes, bigints, arrays and JSON',
    (prisma) => prisma.sample.findMany({ orderBy: { id: 'asc' } }),
  ],
])('a hit of %s has the values and classes of the plain client', async (_, read) => {
  const [prisma, { client: plain }] = [await open(), await fixture.openPlain(PRISMA)];
  await miss(() => read(prisma));
  expect(await hit(() => read(prisma))).toStrictEqual(await read(plain));
});

test('changing a result does not change the next', async () => {
  const [prisma, { client: plain }] = [await open(), await fixture.openPlain(PRISMA)];
  const read = (client) => client.sample.findUnique({ where: { id: BIG } });
  for (const row of [...(await Promise.all([read(prisma), read(prisma)])), await hit(() => read(prisma))]) {
    row.at.setFullYear(1999);
    row.doc.list[0].n = 2;
    row.labels.push('c');
    row.data[0] = 7;
    row.amount.d[0] = 0;
  }
  const row = await hit(() => read(prisma));
  expect(row).toStrictEqual(await read(plain));
  expect([row.amount instanceof Prisma.Decimal, typeof row.doc.when, {}.polluted]).toEqual([
    true,
    'string',
    undefined,
  ]);
});

test('a fluent call and the equal select each keep their shape', async () => {
  const prisma = await open();
  const fluent = () => prisma.state.findUnique(first).country();
  const selected = () => prisma.state.findUnique({ ...first, select: { country: true } });
  expect(await warm(fluent)).toMatchObject({ name: 'France' });
  expect(await warm(selected)).toMatchObject({ country: { name: 'France' } });
  expect(await hit(fluent)).toMatchObject({ name: 'France' });
});

test('lookups of one tick are still merged, and each learns its dependencies', async () => {
  const prisma = await open();
  const lookUp = (id, cache?) => prisma.country.findUnique({ where: { id }, cache });
  await prisma.tag.count();
  const { statements } = await sent(() =>
    Promise.all([lookUp(3, false), lookUp(1), lookUp(2), lookUp(4), prisma.tag.findUnique(first)]),
  );
  expect(statements).toHaveLength(2);
  expect(await hit(() => Promise.all([lookUp(1), lookUp(2), lookUp(4)]))).toMatchObject([
    { id: 1 },
    { id: 2 },
    null,
  ]);

  await prisma.country.update({ where: { id: 2 }, data: { name: 'Prussia' } });
  await prisma.country.create({ data: { code: 'IT', name: 'Italy' } });
  expect(namesOf([await hit(() => lookUp(1)), await lookUp(2), await lookUp(4)])).toEqual([
    'France',
    'Prussia',
    'Italy',
  ]);
  expect(await hit(() => prisma.tag.findUnique(first))).toMatchObject({ name: 'new' });
});

test.each(['findUnique', 'findUniqueOrThrow'])(
  'a row that Prisma loses in merging %s is not cached as missing',
  async (method) => {
    const prisma = await open();
    const [lower, upper, absent] = ['a', 'A', 'b'].map(
      (digit) => `${digit.repeat(8)}-0000-0000-0000-${'0'.repeat(12)}`,
    );
    await prisma.token.createMany({ data: { id: lower }, skipDuplicates: true });
    const lookUp = (id) =>
      prisma.token[method]({ where: { id } }).catch(({ code }) => (code === 'P2025' ? null : code));
    await Promise.all([lower, upper, absent].map(lookUp));
    expect([await hit(() => lookUp(lower)), await lookUp(upper), await hit(() => lookUp(absent))]).toEqual([
      { id: lower },
      { id: lower },
      null,
    ]);
  },
);

test('merged fluent lookups are cached, also where the relation is empty', async () => {
  const prisma = await open();
  await prisma.customer.update({ ...first, data: { cityId: null } });
  const cities = () => Promise.all([1, 9].map((id) => prisma.customer.findUnique({ where: { id } }).city()));
  expect(await warm(cities)).toEqual([null, null]);
});

test('a read-only row keeps a field that cannot be copied', async () => {
  const price = { needs: { id: true }, compute: ({ id }) => new Money(id) };
  const tags = new CachedRepository((await open()).$extends({ result: { tag: { price } } }).tag);
  expect(await warm(async () => (await tags.findOneReadonly(first)).price.cents)).toBe(1);
});

test("arguments that are no object get Prisma's own error", async () => {
  await expect((await open()).country.findMany('x')).rejects.toThrow(Prisma.PrismaClientValidationError);
});

test.each([[[]], [[0]], [[1]], [[0, 1]]])(
  'a batch transaction finishes in order with the halves %j warm',
  async (warmed) => {
    const prisma = await open();
    const halves = [() => prisma.country.count(), () => prisma.country.findMany({ orderBy: { id: 'asc' } })];
    for (const index of warmed) await warm(halves[index]);
    const [count, rows] = await prisma.$transaction(halves.map((half) => half()));
    expect([count, namesOf(rows)]).toEqual([3, ['France', 'Germany', 'Japan']]);
  },
);

test('a batch of read, update, read sees its own write', async () => {
  const prisma = await open();
  const read = () => prisma.country.findUnique({ ...first, cache: true });
  await warm(read);
  const rows = await prisma.$transaction([
    read(),
    prisma.country.update({ ...first, data: { name: 'Gaul' } }),
    read(),
  ]);
  expect(namesOf([...rows, await read()])).toEqual(['France', 'Gaul', 'Gaul', 'Gaul']);
});

test('clients with different computed fields each get the fields they need', async () => {
  const prisma = await open();
  const labelled = (field) =>
    prisma.$extends({
      result: { country: { label: { needs: { [field]: true }, compute: (row) => row[field] } } },
    });
  const read = (field) => async () =>
    (await labelled(field).country.findUnique({ ...first, select: { label: true } })).label;
  expect([await warm(read('name')), await warm(read('code'))]).toEqual(['France', 'FR']);
  const row = await new CachedRepository(labelled('code').country).findOneReadonly(first);
  expect([row.label, Object.isFrozen(row)]).toEqual(['FR', true]);
});

test('the client that was extended stays uncached, and its writes evict', async () => {
  const prisma = await open();
  await warm(() => prisma.country.findUnique(first));
  await miss(() => prisma.$parent.country.findUnique(first));
  await prisma.$parent.country.update({ ...first, data: { name: 'Gaul' } });
  expect(await prisma.country.findUnique(first)).toMatchObject({ name: 'Gaul' });
});

test.each([
  [{ tll: '5m' }, /no option "tll". Did you mean "ttl"/],
  [{ ttl: 'soon' }, /cache.ttl must be a duration/],
  ['5m', /cache must be true, false or a policy/],
])('the cache argument %j is refused with its cause', async (cache, message) => {
  await expect((await open()).country.findMany({ cache })).rejects.toThrow(message);
});

test('half a set-up fails with the missing line', async () => {
  const driver = () => new PrismaPg({ connectionString: fixture.url });
  const { adapter, extension } = prismaCache(fixture.cache(), driver());
  const expected = {
    code: 'INCOMPLETE_SETUP',
    message: expect.stringContaining('new PrismaClient({ adapter }).$extends(extension)'),
  };
  expect(() => new PrismaClient({ adapter: driver() }).$extends(extension)).toThrow(
    expect.objectContaining(expected),
  );

  const unextended = new PrismaClient({ adapter });
  fixture.onEnd(() => unextended.$disconnect());
  await expect(unextended.country.count()).rejects.toMatchObject({ message: expected.message });
  expect(() => new CachedRepository(unextended.country)).toThrow(expect.objectContaining(expected));
  expect(await warm(() => unextended.$extends(extension).country.count({ cache: true }))).toBe(3);
});

test('anything but a cache and a PostgreSQL adapter is refused', () => {
  const adapter = new PrismaPg({});
  expect(() => prismaCache({}, adapter)).toThrow('the result of createCache()');
  expect(() => prismaCache(fixture.cache(), undefined)).toThrow('a driver adapter');
  expect(() => prismaCache(fixture.cache(), { provider: 'sqlite', connect() {} })).toThrow(
    '"sqlite" is not supported',
  );
  expect(() => prismaCache(fixture.cache(), adapter, { globl: true })).toThrow('Did you mean "global"');
});
