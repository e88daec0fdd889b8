import type { EntityManager } from '@mikro-orm/postgresql';
import { createCache } from 'second-level-cache';
import { CachedRepository } from 'second-level-cache/mikro-orm';
import { Country } from '../../examples/support/entities.ts';
import { same } from './equal.ts';

declare const em: EntityManager;
const plain = em.getRepository(Country);

export class CountryRepository extends CachedRepository<Country> {
  withStates() {
    return this.findReadonly({}, { populate: ['states'] });
  }
}

const cached = new CountryRepository(em, Country);
same(await cached.findAll({ populate: ['states'] }), await plain.findAll({ populate: ['states'] }));
same(await cached.findOne(1, { fields: ['name'] }), await plain.findOne(1, { fields: ['name'] }));
same(await cached.remember('key', () => Promise.resolve([1])), [1]);
same(await createCache().withPolicy({}, () => plain.count()), await plain.count());

const [country] = await cached.withStates();
same(country!.states[0]!.name, '' as string);
// @ts-expect-error Read-only at every depth.
country!.states[0]!.name = '';
// @ts-expect-error Not among the fields.
void (await cached.findOneReadonly(1, { fields: ['name'] }))!.capital;
// @ts-expect-error No such relation.
await cached.findReadonly({}, { populate: ['provinces'] });
// @ts-expect-error No such priority.
createCache({ regions: { Country: { priority: 'urgent' } } });
// @ts-expect-error No such field of a policy.
await createCache().withPolicy({ expiry: '1m' }, () => plain.count());
