import { PrismaPg } from '@prisma/adapter-pg';
import type { Cache } from 'second-level-cache';
import { CachedRepository, prismaCache } from 'second-level-cache/prisma';
import { PrismaClient } from '../support/generated/client.ts';
import type { LocationsDatabase } from '../support/locations-database.ts';
import type { Tour } from './tour.ts';

export async function prismaTour(cache: Cache, { url, schema }: LocationsDatabase): Promise<Tour> {
  const { adapter, extension } = prismaCache(cache, new PrismaPg({ connectionString: url }, { schema }));
  const client = new PrismaClient({ adapter, log: [{ emit: 'event', level: 'query' }] });
  const prisma = client.$extends(extension);
  let statements = 0;
  client.$on('query', () => statements++);

  class CountryRepository extends CachedRepository<typeof prisma.country> {
    constructor() {
      super(prisma.country);
    }

    all() {
      return this.findReadonly({ orderBy: { name: 'asc' } });
    }
  }

  const countries = new CountryRepository();
  const cities = new CachedRepository(prisma.city);
  const customers = new CachedRepository(prisma.customer);
  await prisma.state.count({ cache: false });
  return {
    orm: 'Prisma',
    statements: () => statements,
    countries: () => countries.all(),
    citiesOf: (name) => cities.findMany({ where: { state: { name } }, orderBy: { name: 'asc' } }),
    customers: () => customers.findReadonly({ orderBy: { id: 'asc' } }),
    renameCustomer: (id, name) => customers.update({ where: { id }, data: { name } }),
    close: () => prisma.$disconnect(),
  };
}
