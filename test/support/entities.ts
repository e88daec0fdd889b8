import { Collection, EntitySchema, Type } from '@mikro-orm/core';

export class Country {
  states = new Collection(this);
}
export class State {
  cities = new Collection(this);
}
export class City {}
export class Customer {
  tags = new Collection(this);
  sessions = new Collection(this);
}
export class Tag {}
export class Session {}
export class Sample {}
export class Address {}
export class Animal {}
export class Cat extends Animal {}
export class Dog extends Animal {}
export class Audit {}
export class Reading {}
export class Place {}
export class Secret {}

export class Money {
  #cents;
  constructor(cents) {
    this.#cents = cents;
  }
  get cents() {
    return this.#cents;
  }
}

class MoneyType extends Type {
  convertToDatabaseValue = (money) => (money instanceof Money ? money.cents : money);
  convertToJSValue = (cents) => (typeof cents === 'number' ? new Money(cents) : cents);
  toJSON = (money) => money?.cents;
  getColumnType = () => 'int';
}

const id = { type: 'integer', primary: true };
const text = { type: 'text' };
const nullable = (type) => ({ type, nullable: true });
const parent = (entity, more = {}) => ({ kind: 'm:1', entity: () => entity, ...more });
const children = (entity, mappedBy) => ({
  kind: '1:m',
  entity: () => entity,
  mappedBy,
  orderBy: { id: 'asc' },
});
const schema = (entity, properties, more = {}) => new EntitySchema({ class: entity, properties, ...more });

export const classes = {
  Country,
  State,
  City,
  Customer,
  Tag,
  Session,
  Sample,
  Animal,
  Audit,
  Reading,
  Place,
  Secret,
};

export const entities = [
  schema(Country, {
    id,
    code: { ...text, unique: true },
    name: text,
    motto: nullable('text'),
    states: children(State, 'country'),
  }),
  schema(State, {
    id,
    name: text,
    info: nullable('json'),
    country: parent(Country),
    cities: children(City, 'state'),
  }),
  schema(City, { id, name: text, population: { type: 'integer', default: 0 }, state: parent(State) }),
  schema(Customer, {
    id,
    email: { ...text, unique: true },
    name: text,
    tenant: { ...text, default: 'a' },
    city: parent(City, { nullable: true }),
    sessions: children(Session, 'customer'),
    tags: {
      kind: 'm:n',
      entity: () => Tag,
      owner: true,
      pivotTable: '_CustomerToTag',
      joinColumn: 'A',
      inverseJoinColumn: 'B',
      orderBy: { id: 'asc' },
    },
  }),
  schema(Tag, { id, name: text }),
  schema(Session, { id, customer: parent(Customer) }),
  schema(Address, { street: text, zip: text }, { embeddable: true }),
  schema(Sample, {
    id: { type: 'bigint', primary: true, autoincrement: false },
    at: nullable('datetime'),
    amount: nullable('decimal'),
    data: nullable('blob'),
    doc: nullable('json'),
    labels: nullable('string[]'),
    price: nullable(new MoneyType()),
    address: { kind: 'embedded', entity: () => Address, nullable: true },
  }),
  schema(Animal, { id, kind: text, name: text }, { abstract: true, discriminatorColumn: 'kind' }),
  schema(Cat, { lives: nullable('integer') }, { extends: Animal, discriminatorValue: 'cat' }),
  schema(Dog, {}, { extends: Animal, discriminatorValue: 'dog' }),
  schema(Audit, { id, note: text }),
  schema(Reading, { id: { ...id, autoincrement: false }, value: { type: 'integer' } }),
  schema(Place, { id, name: text, country: text }),
  schema(Secret, { id, tenant: text, text }),
];
