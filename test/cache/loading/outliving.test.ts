// A load that goes on after its caller has, and has turned to another tenant.
import { AsyncLocalStorage } from 'node:async_hooks';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { RequestContext } from '@mikro-orm/core';
import { PrismaPg } from '@prisma/adapter-pg';
import pg from 'pg';
import { observePool } from '../../../adapters/postgres/index.ts';
import { prismaCache } from '../../../adapters/prisma/index.ts';
import { Secret } from '../../support/entities.ts';
import { eventually } from '../../support/eventually.ts';
import { hit, warm } from '../../support/expectations.ts';
import { PrismaClient } from '../../support/generated/client.ts';
import { MIKRO_ORM, useFixture } from '../../support/orms.ts';
import { deferred, holdAnswer, sent, settle } from '../../support/wire.ts';

const fixture = useFixture(`
  alter table secret enable row level security;
  create policy own on secret using (tenant = current_setting('app.tenant', true));`);
const REFRESHES = [
  ['staleWhileRevalidate', { ttl: '10s', staleWhileRevalidate: '1h' }, '12s'],
  ['refreshAhead', { ttl: '10s', refreshAhead: '5s' }, '7s'],
];
let url;

beforeAll(async () => ({ url } = await fixture.database.createRole('app')));

/** Resolves once the refresh that `start` begins has been answered, and dealt with. */
async function refreshed(start, beforeAnswer = () => {}) {
  const answer = holdAnswer(/secret/);
  await start();
  await answer.held;
  beforeAnswer();
  answer.release();
  await settle();
  await settle();
}

describe("a job that changes MikroORM's session context", () => {
  async function runJob(defaults, job) {
    const cache = fixture.cache({ defaults });
    const orm = await fixture.open(MIKRO_ORM, { cache, url, max: 1, sessionContext: 'connection' });
    const { em } = orm.orm;
    const become = (tenant) => em.setSessionContext({ variables: { 'app.tenant': tenant } });
    const read = async (options) =>
      (await em.findAll(Secret, { disableIdentityMap: true, ...options })).map(({ text }) => text).join();
    await RequestContext.create(em, () => job({ cache, orm, become, read }));
  }

  test.each(REFRESHES)('leaves no row under the earlier tenant with %s', (_, defaults, age) =>
    runJob(defaults, async ({ become, read }) => {
      become('a');
      expect(await warm(read)).toBe('for a');
      fixture.clock.advance(age);
      await refreshed(async () => (await read(), become('b')));
      become('a');
      expect(await read()).toBe('for a');
    }),
  );

  test('leaves no row of a read that it has aborted while that waited for a connection', () =>
    runJob({}, async ({ orm, become, read }) => {
      become('a');
      await orm.count('Tag');
      const pool = await orm.orm.em.getConnection().getNativeClient();
      const client = await pool.connect();
      const controller = new AbortController();
      const aborted = read({ signal: controller.signal });
      await eventually(() => pool.waitingCount === 1);
      controller.abort(new Error('Gone'));
      await expect(aborted).rejects.toThrow('Gone');
      await refreshed(() => (become('b'), client.release()));
      become('a');
      expect(await warm(read)).toBe('for a');
    }));
});

describe('a job whose scope is a variable, which a hook reads', () => {
  function open(defaults) {
    const job = { tenant: 'a' };
    const cache = fixture.cache({ defaults, scope: () => job.tenant });
    const pool = new pg.Pool({ connectionString: url, max: 1 });
    fixture.onEnd(() => pool.end());
    observePool(cache, pool, { reads: true, global: true });
    pool.on('acquire', (client) => void client.query(`set app.tenant = '${job.tenant}'`));
    const rows = async () => (await pool.query('select text from secret')).rows[0].text;
    const uncachedRows = () => cache.withPolicy(false, rows);
    const reads = {
      'a read': rows,
      'a value': () => cache.getOrSet('text', rows),
      'a value of uncached reads': () => cache.getOrSet('text', uncachedRows),
    };
    return { job, cache, pool, reads };
  }

  describe.each(['a read', 'a value', 'a value of uncached reads'])('%s', (kind) => {
    async function settled(defaults) {
      const opened = open(defaults);
      // The first reads show the cache which setting belongs to the tenant.
      for (const [index, tenant] of ['b', 'a', 'b', 'a'].entries()) {
        opened.job.tenant = tenant;
        await opened.pool.query(`select ${index} from tag`);
      }
      expect(await warm(opened.reads[kind])).toBe('for a');
      return { ...opened, read: opened.reads[kind] };
    }

    test.each(REFRESHES)('gets no row of a tenant that came and went during %s', async (_, defaults, age) => {
      const { job, read } = await settled(defaults);
      fixture.clock.advance(age);
      await refreshed(
        async () => (await read(), (job.tenant = 'b')),
        () => (job.tenant = 'a'),
      );
      expect(await read()).toBe('for a');
    });

    test.each(REFRESHES)('is renewed by %s while the tenant stays', async (_, defaults, age) => {
      const { read } = await settled(defaults);
      await fixture.database.outside("update secret set text = 'new' where tenant = 'a'");
      fixture.clock.advance(age);
      await refreshed(read);
      expect(await hit(read)).toBe('new');
    });
  });

  test('stores no row of a read that it has left behind without a word', async () => {
    const { job, pool, reads } = open({});
    for (const tenant of ['b', 'a', 'b', 'a']) await pool.query(`select '${(job.tenant = tenant)}' from tag`);
    await refreshed(
      () => (void reads['a read'](), (job.tenant = 'b')),
      () => (job.tenant = 'a'),
    );
    expect(await warm(reads['a read'])).toBe('for a');
  });

  test.each(['tenant', 'outer'])(
    'stores no value whose loader went on after %s was aborted, although the job has come back',
    async (key) => {
      const { job, cache } = open({});
      const [controller, gate, looked] = [new AbortController(), deferred(), deferred()];
      const loader = async () => {
        await gate.promise;
        const { tenant } = job;
        job.tenant = 'a';
        looked.resolve();
        return tenant;
      };
      const loading = cache.getOrSet(key, key === 'outer' ? () => cache.getOrSet('tenant', loader) : loader, {
        signal: controller.signal,
      });
      controller.abort(new Error('Gone'));
      await expect(loading).rejects.toThrow('Gone');
      job.tenant = 'b';
      gate.resolve();
      await looked.promise.then(settle);
      expect(await cache.get('tenant')).toBeUndefined();
    },
  );

  test('stores no value whose loader went on under another tenant', async () => {
    const { job, cache } = open({});
    const gate = deferred();
    const loading = cache.getOrSet('tenant', () => gate.promise.then(() => job.tenant));
    job.tenant = 'b';
    gate.resolve();
    await loading;
    job.tenant = 'a';
    expect(await cache.get('tenant')).toBeUndefined();
  });
});

test.each([1, 10])(
  'a refresh lends no tenant to the next Prisma lookup, with %d connections',
  async (max) => {
    const tenant = new AsyncLocalStorage();
    const cache = fixture.cache({ defaults: REFRESHES[0][1], scope: () => tenant.getStore() });
    const pool = new pg.Pool({ connectionString: url, max });
    pool.on('acquire', (client) => void client.query(`set app.tenant = '${tenant.getStore()}'`));
    const { adapter, extension } = prismaCache(cache, new PrismaPg(pool), { global: true });
    const prisma = new PrismaClient({ adapter }).$extends(extension);
    fixture.onEnd(() => prisma.$disconnect().then(() => pool.end()));
    const read = (name, id) =>
      tenant.run(name, async () => (await prisma.secret.findUnique({ where: { id } }))?.text ?? null);
    await fixture.database.outside("insert into secret values (4, 'b', 'more')");
    for (const name of ['a', 'b', 'a', 'b']) await read(name, 3);
    expect(await warm(() => read('a', 1))).toBe('for a');
    expect(await warm(() => Promise.all([read('b', 2), read('b', 4)]))).toEqual(['for b', 'more']);

    fixture.clock.advance('12s');
    const { value, statements } = await sent(async () => {
      const answers = [await read('a', 1), await read('b', 1)];
      await eventually(() => pool.idleCount === pool.totalCount);
      return answers;
    });
    expect(value).toEqual(['for a', null]);
    expect(statements.filter((sql) => sql.includes('secret'))).toHaveLength(2);
    expect([await read('a', 1), await read('b', 1)]).toEqual(['for a', null]);
  },
);
