import { PrismaPg } from '@prisma/adapter-pg';
import type { Cache } from 'second-level-cache';
import { CachedRepository, prismaCache } from 'second-level-cache/prisma';
import { PrismaClient } from '../support/generated/client.ts';

const PAGE_SIZE = 20;
const byName = { orderBy: [{ name: 'asc' as const }, { id: 'asc' as const }] };

export function connect(cache: Cache, { url, schema }: { url: string; schema: string }) {
  const { adapter, extension } = prismaCache(cache, new PrismaPg({ connectionString: url }, { schema }));
  return new PrismaClient({ adapter }).$extends(extension);
}

type Client = ReturnType<typeof connect>;

export class CountryRepository extends CachedRepository<Client['country']> {
  all() {
    return this.findReadonly(byName);
  }

  byCode(code: string) {
    return this.findOneReadonly({ where: { code: code.toUpperCase() } });
  }
}

export class StateRepository extends CachedRepository<Client['state']> {
  byId(id: number) {
    return this.findOneReadonly({ where: { id } });
  }

  ofCountry(countryId: number) {
    return this.findReadonly({ where: { countryId }, ...byName });
  }
}

export class CityRepository extends CachedRepository<Client['city']> {
  ofState(stateId: number) {
    return this.findReadonly({ where: { stateId }, ...byName });
  }
}

export class CustomerRepository extends CachedRepository<Client['customer']> {
  page(page: number, search: string) {
    // The text is searched for as it is, so LIKE's wildcards are escaped.
    const contains = search.replace(/[\\%_]/g, '\\$&');
    const where = search ? { name: { contains, mode: 'insensitive' as const } } : {};
    return this.findReadonly({
      where,
      orderBy: { id: 'asc' },
      skip: (page - 1) * PAGE_SIZE,
      take: PAGE_SIZE,
    });
  }
}

export function createRepositories(prisma: Client) {
  return {
    countries: new CountryRepository(prisma.country),
    states: new StateRepository(prisma.state),
    cities: new CityRepository(prisma.city),
    customers: new CustomerRepository(prisma.customer),
  };
}

export type Repositories = ReturnType<typeof createRepositories>;
