import { PrismaPg } from '@prisma/adapter-pg';
import { CachedRepository, prismaCache } from '../../adapters/prisma/index.ts';
import { OUTSIDER } from './database.ts';
import { PrismaClient } from './generated/client.ts';

export function plainPrisma(url, options = {}) {
  return new PrismaClient({
    adapter: new PrismaPg({ connectionString: url, application_name: OUTSIDER }),
    ...options,
  });
}

export function cachedPrisma(cache, url, { pool = {}, schema, ...options } = {}) {
  const { adapter, extension } = prismaCache(
    cache,
    new PrismaPg({ connectionString: url, ...pool }, { schema }),
    options,
  );
  return new PrismaClient({ adapter }).$extends(extension);
}

const FOREIGN_KEYS = { country: 'countryId', state: 'stateId', city: 'cityId', customer: 'customerId' };
const byId = { orderBy: { id: 'asc' } };

/** `{ country: 1 }` names a foreign key, as it does in MikroORM. */
const columns = (data = {}) =>
  Object.fromEntries(
    Object.entries(data).map(([name, value]) => [
      (typeof value !== 'object' || !value) && name in FOREIGN_KEYS ? FOREIGN_KEYS[name] : name,
      value,
    ]),
  );

const includeOf = ([relation, ...deeper]) => ({
  [relation]: {
    ...(relation.endsWith('s') && byId),
    ...(deeper.length > 0 && { include: includeOf(deeper) }),
  },
});

const argsOf = (where, { include, fields, cache, limit, offset, orderBy } = {}) => ({
  where: columns(where),
  ...(include && { include: includeOf(include.split('.')) }),
  ...(fields && { select: Object.fromEntries(['id', ...fields].map((field) => [field, true])) }),
  ...(cache !== undefined && { cache: typeof cache === 'number' ? { ttl: cache } : cache }),
  ...(limit !== undefined && { take: limit }),
  ...(offset !== undefined && { skip: offset }),
  ...(orderBy && { orderBy: [orderBy, byId.orderBy] }),
});

/** The operations of the contract suite, in Prisma's words. */
export function prismaOrm(client) {
  const model = (name) => client[name.toLowerCase()];
  const one = (name, where, options) => model(name).findUnique(argsOf(where, options));
  return {
    client,
    one,
    oneOrFail: (name, where) => model(name).findUniqueOrThrow({ where }),
    all: (name, where, options) => model(name).findMany({ ...byId, ...argsOf(where, options) }),
    count: (name, where) => model(name).count({ where: columns(where) }),
    locked: (id) => client.$queryRaw`select name from country where id = ${id} for update`,
    insert: (name, data) => model(name).create({ data: columns(data) }),
    update: (name, where, data) => model(name).updateMany({ where: columns(where), data: columns(data) }),
    save: (name, id, data) => model(name).update({ where: { id }, data: columns(data) }),
    upsert: (name, where, data) =>
      model(name).upsert({ where, create: { ...where, ...columns(data) }, update: columns(data) }),
    remove: (name, where) => model(name).deleteMany({ where: columns(where) }),
    query: (sql) => client.$queryRawUnsafe(sql),
    execute: (sql) => client.$executeRawUnsafe(sql),
    transaction: (action) =>
      client.$transaction((tx) => action(prismaOrm(tx)), { timeout: 60_000, maxWait: 60_000 }),
    async savepoint(action) {
      await client.$executeRawUnsafe('savepoint nested');
      await action(prismaOrm(client)).then(
        () => client.$executeRawUnsafe('release savepoint nested'),
        async (error) => {
          await client.$executeRawUnsafe('rollback to savepoint nested');
          await client.$executeRawUnsafe('release savepoint nested');
          throw error;
        },
      );
    },
    repository(name) {
      const repository = new CachedRepository(model(name));
      return {
        instance: repository,
        all: (where) => repository.findMany({ ...byId, where: columns(where) }),
        allReadonly: (where, options) => repository.findReadonly({ ...byId, ...argsOf(where, options) }),
        oneReadonly: (where, options) => repository.findOneReadonly(argsOf(where, options)),
        update: (where, data) => repository.updateMany({ where, data }),
      };
    },
    close: () => client.$disconnect(),
  };
}
