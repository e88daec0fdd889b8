import { expect, test } from '@jest/globals';
import { raw } from '@mikro-orm/core';
import { Country, Customer, State } from '../../support/entities.ts';
import { warm } from '../../support/expectations.ts';
import { MIKRO_ORM, PRISMA, useFixture } from '../../support/orms.ts';

const fixture = useFixture();
const byId = { orderBy: { id: 'asc' } };
const first = { where: { id: 1 } };
const json = (value) => JSON.parse(JSON.stringify(value));

async function expectFresh(kind, clientOf, read, write) {
  const [orm, plain] = [await fixture.open(kind), await fixture.openPlain(kind)];
  const before = await warm(async () => json(await read(clientOf(orm))));
  await write(orm, clientOf(orm));
  const after = json(await read(clientOf(orm)));
  expect(after).not.toEqual(before);
  expect(after).toEqual(json(await read(clientOf(plain))));
}

const moveStates = (orm) => orm.update('State', { country: 1 }, { country: 3 });
const states = (db) => db.country.findMany({ ...byId, include: { states: byId } });
const tags = (db) => db.tag.findMany({ ...byId, include: { customers: byId } });
const nested = (data) => (_, db) => db.country.update({ ...first, data: { states: data } });
const linking = (data) => (_, db) => db.customer.update({ ...first, data: { tags: data } });

test.each([
  ['the child of an include', states, moveStates],
  ['the child of _count', (db) => db.country.findMany({ ...byId, include: { _count: true } }), moveStates],
  [
    'the child of a relation filter',
    (db) => db.country.findMany({ ...byId, where: { states: { none: {} } } }),
    moveStates,
  ],
  [
    'the child of a relation ordering',
    (db) => db.country.findMany({ orderBy: { states: { _count: 'desc' } } }),
    moveStates,
  ],
  ['a nested create', states, nested({ create: { name: 'New' } })],
  ['a nested createMany', states, nested({ createMany: { data: [{ name: 'New' }] } })],
  ['a nested update', states, nested({ update: { ...first, data: { name: 'New' } } })],
  ['a nested upsert', states, nested({ upsert: { where: { id: 9 }, create: { name: 'New' }, update: {} } })],
  ['a nested delete', states, nested({ delete: { id: 2 } })],
  ['a nested connect', states, nested({ connect: { id: 3 } })],
  ['a new link', tags, linking({ connect: { id: 2 } })],
  ['a removed link', tags, linking({ disconnect: { id: 1 } })],
  ['a set of links', tags, linking({ set: [{ id: 2 }] })],
  ['RETURNING through a query call', states, (orm) => orm.query("update state set name = 'x' returning id")],
])('Prisma is fresh after a write of %s', (_, read, write) =>
  expectFresh(PRISMA, (orm) => orm.client, read, write),
);

const withStates = (em) => raw(`(${em.qb(State).select('country').getFormattedQuery()})`);

test.each([
  ...['joined', 'select-in'].map((strategy) => [
    `the child of a ${strategy} populate`,
    (em) => em.findAll(Country, { ...byId, populate: ['states'], strategy }),
    moveStates,
  ]),
  ['the child of a relation filter', (em) => em.find(Country, { states: { $none: {} } }, byId), moveStates],
  [
    'the parent of a relation ordering',
    (em) => em.findAll(State, { orderBy: { country: { name: 'asc' }, id: 'asc' } }),
    (orm) => orm.save('Country', 1, { name: 'Z' }),
  ],
  [
    'the child of a subquery',
    (em) =>
      em
        .qb(Country)
        .where({ id: { $in: withStates(em) } })
        .orderBy({ id: 'asc' })
        .getResultList(),
    moveStates,
  ],
  [
    'a new link',
    (em) => em.findOne(Customer, 3, { populate: ['tags'] }),
    (_, em) => em.nativeUpdate(Customer, 3, { tags: [1, 2] }),
  ],
  [
    'a table through Kysely, or in version 6 Knex',
    (em) => em.findAll(Country, byId),
    (_, em) =>
      em.getKysely?.().deleteFrom('country').where('id', '=', 3).execute() ??
      em.getKnex()('country').where('id', 3).delete(),
  ],
  [
    'RETURNING through a query call',
    (em) => em.findAll(State, byId),
    (orm) => orm.query("update state set name = 'x' returning id"),
  ],
])('MikroORM is fresh after a write of %s', (_, read, write) =>
  expectFresh(MIKRO_ORM, ({ orm }) => orm.em.fork(), read, write),
);
