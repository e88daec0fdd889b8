import { MikroORM } from '@mikro-orm/postgresql';
import type { Cache } from 'second-level-cache';
import { CachedRepository, CacheExtension, ResultCacheAdapter } from 'second-level-cache/mikro-orm';
import { City, Country, Customer, entities, State } from '../support/entities.ts';
import type { LocationsDatabase } from '../support/locations-database.ts';
import type { Tour } from './tour.ts';

class CountryRepository extends CachedRepository<Country> {
  all() {
    return this.findReadonly({}, { orderBy: { name: 'asc' } });
  }
}

export async function mikroOrmTour(cache: Cache, { url, schema }: LocationsDatabase): Promise<Tour> {
  let statements = 0;
  const orm = await MikroORM.init({
    entities,
    clientUrl: url,
    schema,
    resultCache: { adapter: ResultCacheAdapter, options: { cache } },
    extensions: [CacheExtension],
    debug: ['query'],
    logger: () => statements++,
  });

  const customers = () => new CachedRepository<Customer>(orm.em.fork(), Customer);
  await orm.em.fork().count(State, {}, { cache: false });
  return {
    orm: 'MikroORM',
    statements: () => statements,
    countries: () => new CountryRepository(orm.em.fork(), Country).all(),
    citiesOf: (name) =>
      new CachedRepository<City>(orm.em.fork(), City).find({ state: { name } }, { orderBy: { name: 'asc' } }),
    customers: () => customers().findReadonly({}, { orderBy: { id: 'asc' } }),
    renameCustomer: (id, name) => customers().nativeUpdate({ id }, { name }),
    close: () => orm.close(),
  };
}
