import { expect, test } from '@jest/globals';
import {
  ArrayType,
  BaseEntity,
  EntitySchema,
  JsonType,
  ObjectHydrator,
  Type,
  types,
  Utils,
  wrap,
} from '@mikro-orm/core';
import { EntityManager } from '@mikro-orm/postgresql';
import { CachedRepository } from '../../../adapters/mikro-orm/index.ts';
import { hit, warm } from '../../support/expectations.ts';
import { MIKRO_ORM, useFixture } from '../../support/orms.ts';

const fixture = useFixture(`
  create table owner (id text primary key, pin text);
  create table card (
    id int primary key, owner_id text references owner, pin text, pins text[], doc jsonb, docs jsonb,
    big bigint, amount numeric, day date, bytes bytea, counts int[]
  );
  insert into owner values ('secret', 'secret');
  insert into card values
    (1, 'secret', 'secret', '{secret}', '{"pin": "secret"}', '[{"pin": "secret"}]', 1, 1, '2020-01-01', 'a', '{1}');
`);
const IS_VERSION_6 = Utils.getORMVersion().startsWith('6.');

let isGuest;
const mask = (value) => (isGuest ? 'masked' : value);
const as = (role, read) => () => ((isGuest = role === 'guest'), read());

class MaskedType extends Type {
  convertToJSValue(value) {
    return mask(value);
  }
}

class MaskedInConditions extends Type {
  convertToDatabaseValue(value) {
    return mask(value);
  }
}

const text = { type: 'text' };
const typed = (members, base = Type) => ({ type: Object.assign(new base(), members) });
const masksInJson = () =>
  class {
    toJSON() {
      return { pin: mask(wrap(this, true).toObject().pin) };
    }
  };
const withAccessor = () =>
  class {
    get pin() {
      return mask(this._pin);
    }
    set pin(value) {
      this._pin = value;
    }
  };

/** A card with the given `properties`, which may be a function of its owner's and its embeddable's classes. */
async function open({ properties = { pin: text }, card = {}, owner = {}, part = {}, config = {} }) {
  const define = (name, { class: entity = class {}, ...rest }, defaults) => {
    Object.defineProperty(entity, 'name', { value: name });
    return new EntitySchema({ class: entity, ...defaults, ...rest });
  };
  const Owner = define('Owner', owner, { properties: { id: { ...text, primary: true }, pin: text } });
  const Part = define('Part', part, { embeddable: true, properties: { pin: text } });
  const own = typeof properties === 'function' ? properties(Owner.meta.class, Part.meta.class) : properties;
  const Card = define('Card', card, { properties: { id: { type: 'integer', primary: true }, ...own } });
  const { orm } = await fixture.open(MIKRO_ORM, { entities: [Owner, Part, Card], ...config });
  return () => new CachedRepository(orm.em.fork(), Card.meta.class);
}

const owned = (Owner) => ({ owner: { kind: 'm:1', entity: () => Owner } });
const embedded = (name, more) => (_, Part) => ({ [name]: { kind: 'embedded', entity: () => Part, ...more } });

test.each(
  Object.entries({
    'a custom type': { properties: { pin: { type: MaskedType } } },
    "a custom type's toJSON": { properties: { pin: typed({ toJSON: mask }) } },
    'a changed built-in type': { properties: { doc: typed({ convertToJSValue: mask }, JsonType) } },
    "an array type's callback": { properties: { pins: { type: new ArrayType(mask) } } },
    ...(!IS_VERSION_6 && {
      'an array of a custom type': { properties: { pins: { type: MaskedType, array: true } } },
      'an accessor': { properties: { pin: { ...text, accessor: true } }, card: { class: withAccessor() } },
    }),
    'a custom type in an embeddable': {
      properties: embedded('doc', { object: true }),
      part: { properties: { pin: { type: MaskedType } } },
    },
    "an embeddable's toJSON": {
      properties: embedded('docs', { array: true }),
      part: { class: masksInJson() },
    },
    "a custom type in a relation's key": {
      properties: owned,
      owner: { properties: { id: { type: MaskedType, primary: true } } },
    },
    "a populated entity's toJSON": {
      properties: owned,
      owner: { class: masksInJson(), properties: { id: { ...text, primary: true }, pin: text } },
      options: { populate: ['owner'] },
    },
    'an inherited toJSON': {
      properties: embedded('doc', { object: true }),
      part: { class: class extends masksInJson() {} },
    },
    toObject: {
      card: {
        class: class extends BaseEntity {
          toObject() {
            return { pin: mask(this.pin) };
          }
        },
      },
    },
    'a serializer': { properties: { pin: { ...text, serializer: mask } } },
    'a getter': {
      properties: { pin: { ...text, hidden: true }, shown: { ...text, persist: false, getter: true } },
      card: {
        class: class {
          get shown() {
            return mask(this.pin);
          }
        },
      },
    },
    'a constructor': {
      properties: { label: { ...text, persist: false } },
      card: {
        class: class {
          label = mask('secret');
        },
      },
      config: { forceEntityConstructor: true },
    },
    'a hydrator': {
      config: {
        hydrator: class extends ObjectHydrator {
          hydrate(entity, meta, data, ...rest) {
            super.hydrate(entity, meta, { ...data, pin: mask(data.pin) }, ...rest);
          }
        },
      },
    },
    'an entity manager': {
      config: {
        entityManager: class extends EntityManager {
          async find(...args) {
            return (await super.find(...args)).map((card) => Object.assign(card, { pin: mask(card.pin) }));
          }
        },
      },
    },
  }),
)('read-only rows are made for each caller under %s', async (_, { options, ...mapping }) => {
  const cards = await open(mapping);
  const read = async () => JSON.stringify(await cards().findReadonly({}, options));
  expect(await warm(as('admin', read))).toContain('secret');
  expect(await hit(as('guest', read))).toContain('masked');
  expect(await hit(as('admin', read))).not.toContain('masked');
});

test("read-only rows are shared under MikroORM's own types, relations and embeddables", async () => {
  const cards = await open({
    card: { class: class extends BaseEntity {} },
    properties: (Owner, Part) => ({
      ...owned(Owner),
      ...embedded('docs', { array: true })(Owner, Part),
      pin: { ...text, hidden: true, groups: ['admin'] },
      pins: { type: 'string[]' },
      doc: { type: 'json' },
      big: { type: new types.bigint('number') },
      amount: { type: 'decimal' },
      day: { type: 'date' },
      bytes: { type: 'blob' },
      counts: IS_VERSION_6 ? { type: 'number[]' } : { type: types.integer, array: true },
    }),
  });
  const read = () => cards().findReadonly({}, { populate: ['owner'] });
  const [card] = await warm(read);
  expect(card).toMatchObject({ owner: { pin: 'secret' }, big: 1 });
  expect((await hit(read))[0]).toBe((await hit(read))[0]);
});

const inConditions = { type: MaskedInConditions };
const ownerWithPin = { properties: { id: { ...text, primary: true }, pin: inConditions } };

test.each(
  Object.entries({
    'a condition': { properties: { pin: inConditions }, where: { pin: 'secret' } },
    "a relation's condition": { properties: owned, owner: ownerWithPin, where: { owner: { pin: 'secret' } } },
    'an array': {
      properties: { pins: { type: new ArrayType(undefined, mask) } },
      where: { pins: { $contains: ['secret'] } },
    },
    'a cursor': {
      properties: { pin: inConditions },
      options: { first: 1, after: { pin: 'z' }, orderBy: { pin: 'desc' } },
    },
    'a filter': {
      properties: { pin: inConditions },
      card: { filters: { own: { name: 'own', cond: { pin: 'secret' }, default: true } } },
    },
    having: {
      properties: { pin: inConditions },
      options: { groupBy: ['id'], having: { pin: 'secret' } },
    },
  }),
)("a custom type converts each caller's values in %s", async (_, { where = {}, options, ...mapping }) => {
  const cards = await open(mapping);
  for (const method of ['find', 'findReadonly']) {
    for (const role of ['admin', 'guest']) {
      const count = (cache) =>
        as(role, async () => (await cards()[method](where, { ...options, cache })).length);
      const expected = await count(false)();
      expect([await count(true)(), await hit(count(true))]).toEqual([expected, expected]);
    }
  }
});
