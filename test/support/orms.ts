import { afterAll, afterEach, beforeAll, beforeEach, expect } from '@jest/globals';
import { createCache } from '../../src/index.ts';
import { fakeClock } from './clock.ts';
import { createDatabase, SCHEMA, SEED } from './database.ts';
import { checkInvariants } from './invariants.ts';
import { cachedMikroOrm, mikroOrm, pgOptions, plainMikroOrm } from './mikro-orm.ts';
import { cachedPrisma, plainPrisma, prismaOrm } from './prisma.ts';
import './wire.ts';

export const PRISMA = {
  name: 'Prisma',
  open: async (cache, url, { max, options, ...rest } = {}) =>
    prismaOrm(cachedPrisma(cache, url, { pool: { max, options }, ...rest })),
  openPlain: async (url) => prismaOrm(plainPrisma(url)),
};

export const MIKRO_ORM = {
  name: 'MikroORM',
  open: async (cache, url, { max, options, ...rest } = {}) =>
    mikroOrm(
      await cachedMikroOrm(cache, url, {
        ...(max && { pool: { min: 0, max } }),
        ...(options && { driverOptions: pgOptions({ options }) }),
        ...rest,
      }),
    ),
  openPlain: async (url) => mikroOrm(await plainMikroOrm(url)),
};

export const ORMS = [PRISMA, MIKRO_ORM];

/**
 * Gives a file a database, seeded anew for each test. What a test opens is closed after it, and each of its caches
 * must then be consistent and have reported no fault, but for those that the test took from `errors`.
 */
export function useFixture(extraSchema = '') {
  let closers = [];
  let caches = [];
  const fixture = {
    database: undefined,
    clock: undefined,
    errors: [],
    /** The URL that `open` connects to. */
    url: undefined,
    onEnd: (close) => void closers.push(close),
    cache(options = {}) {
      const cache = createCache({ clock: fixture.clock, ...options });
      cache.on('error', (error) => fixture.errors.push(error));
      caches.push(cache);
      return cache;
    },
    /** An ORM that caches every read, unless told otherwise. */
    async open(kind, { cache = fixture.cache(), url = fixture.url, ...options } = {}) {
      const orm = await kind.open(cache, url, { global: true, ...options });
      closers.push(orm.close);
      return Object.assign(orm, { cache });
    },
    async openPlain(kind) {
      const orm = await kind.openPlain(fixture.database.url);
      closers.push(orm.close);
      return orm;
    },
    takeErrors: () => fixture.errors.splice(0).map(({ code }) => code),
  };

  beforeAll(async () => {
    fixture.database = await createDatabase(SCHEMA + extraSchema);
    fixture.url = fixture.database.url;
  });
  afterAll(() => fixture.database.drop());
  beforeEach(async () => {
    [closers, caches, fixture.errors, fixture.clock] = [[], [], [], fakeClock()];
    await fixture.database.outside(SEED);
  });
  afterEach(async () => {
    for (const close of closers.reverse()) await close();
    for (const cache of caches) await checkInvariants(cache);
    expect(fixture.errors).toEqual([]);
  });
  return fixture;
}
