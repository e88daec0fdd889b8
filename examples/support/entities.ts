import { Collection, EntitySchema } from '@mikro-orm/core';

export class Country {
  declare id: number;
  declare code: string;
  declare name: string;
  declare capital: string;
  states = new Collection<State>(this);
}

export class State {
  declare id: number;
  declare name: string;
  declare country: Country;
}

export class City {
  declare id: number;
  declare name: string;
  declare state: State;
}

export class Customer {
  declare id: number;
  declare name: string;
  declare email: string;
  declare city: City;
  declare createdAt: Date;
}

const id = { type: 'integer', primary: true } as const;
const text = { type: 'text' } as const;

export const entities = [
  new EntitySchema({
    class: Country,
    properties: {
      id,
      code: text,
      name: text,
      capital: text,
      states: { kind: '1:m', entity: () => State, mappedBy: 'country' },
    },
  }),
  new EntitySchema({
    class: State,
    properties: { id, name: text, country: { kind: 'm:1', entity: () => Country, inversedBy: 'states' } },
  }),
  new EntitySchema({
    class: City,
    properties: { id, name: text, state: { kind: 'm:1', entity: () => State } },
  }),
  new EntitySchema({
    class: Customer,
    properties: {
      id,
      name: text,
      email: text,
      city: { kind: 'm:1', entity: () => City },
      createdAt: { type: 'datetime', defaultRaw: 'now()' },
    },
  }),
];
