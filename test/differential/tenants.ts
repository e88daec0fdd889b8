// Plays jobs that change their tenant while a load goes on without them. A client that is fixed to one tenant, and has
// no cache, tells the right answer.
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { RequestContext } from '@mikro-orm/core';
import { PrismaPg } from '@prisma/adapter-pg';
import pg from 'pg';
import { observePool } from '../../adapters/postgres/index.ts';
import { prismaCache } from '../../adapters/prisma/index.ts';
import { createCache } from '../../src/index.ts';
import { fakeClock } from '../support/clock.ts';
import { OUTSIDER } from '../support/database.ts';
import { PrismaClient } from '../support/generated/client.ts';
import { cachedMikroOrm, mikroOrm, plainMikroOrm } from '../support/mikro-orm.ts';
import { prismaOrm } from '../support/prisma.ts';
import { settle, tap } from '../support/wire.ts';
import { compare, Difference } from './comparison.ts';
import { asText, layersOn, rechecks } from './functions.ts';
import { poolClient } from './pool-client.ts';

const APPLICATION = 'tenants';
const OTHER = { a: 'b', b: 'a' };

/** Short, as the catalog is read anew whenever the clock has gone on by a minute. */
const POLICY = { ttl: 100, refreshAhead: 10, staleWhileRevalidate: 100 };
/** How long a stored entry has to age, for its next read to start each kind of load. A recheck takes a write. */
export const AGES = {
  refreshAhead: 95,
  staleWhileRevalidate: 110,
  abort: 300,
  recheck: 0,
  abortedRecheck: 0,
};
/** What may be cached above the reads. Where nothing is to recheck, it is always a value. */
export const TENANT_LAYERS = ['value', 'recheckedValue', 'function', 'response'];

const orSql = (call, sql) => (orm, id, options) =>
  orm.isSqlOnly ? orm.query(sql(id)) : call(orm, id, options);
export const TENANT_READS = {
  one: orSql(
    (orm, id, options) => orm.one('Secret', { id }, options),
    (id) => `select * from secret where id = ${id}`,
  ),
  all: orSql(
    (orm, _, options) => orm.all('Secret', {}, options),
    () => 'select * from secret order by id',
  ),
  shared: orSql(
    (orm, id, options) =>
      orm.isPlain ? orm.all('Secret', { id }) : orm.repository('Secret').allReadonly({ id }, options),
    (id) => `select text from secret where id = ${id}`,
  ),
  raw: (orm) => orm.query('select text from secret order by id'),
};

/** A computed value makes two reads, the second of which begins only after its caller has gone on. */
async function load(orm, { name, id, layer }, options?) {
  const first = await TENANT_READS[name](orm, id, options);
  if (!layer) return first;
  const both = [first, await TENANT_READS.raw(orm)];
  return layer === 'response' ? asText(both) : both;
}

const job = new AsyncLocalStorage();
const pools = new Set<pg.Pool>();
let onConnect;

// Taps pg below the cache, as the ORMs do not show when a read waits for a connection.
const { connect } = pg.Pool.prototype;
pg.Pool.prototype.connect = function (...args) {
  if (this.options.application_name === APPLICATION) {
    pools.add(this);
    onConnect?.();
  }
  return connect.apply(this, args);
};

/** Resolves once no load is left in the background. */
async function untilQuiet() {
  for (;;) {
    await settle().then(settle);
    const busy = [...pools].find((pool) => pool.waitingCount > 0 || pool.idleCount < pool.totalCount);
    if (!busy) return;
    await once(busy, 'release');
  }
}

/** Prisma and a pool get their tenant from an `acquire` listener and `scope`, and MikroORM from its session context. */
export async function openTenants(database, variant) {
  const { url } = await database.createRole('tenant');
  await database.outside(`
    alter table secret enable row level security;
    create policy own on secret using (tenant = current_setting('app.tenant', true))`);
  const clock = fakeClock();
  const scope = () => (job.getStore()?.isScoped ? job.getStore().tenant : undefined);
  const cache = createCache({ clock, scope, defaults: POLICY });

  const common = { application_name: APPLICATION, idleTimeoutMillis: 0, max: variant.max };
  const hookedPool = () =>
    new pg.Pool({ connectionString: url, ...common }).on('acquire', (client) => {
      void client.query("select set_config('app.tenant', $1, false)", [job.getStore()?.tenant ?? '']);
    });
  const options = { global: true, raw: true };
  const { adapter, extension } = prismaCache(
    cache,
    new PrismaPg(hookedPool(), { disposeExternalPool: true }),
    options,
  );
  const pool = hookedPool();
  observePool(cache, pool, { reads: true, global: true });
  const cached = [
    prismaOrm(new PrismaClient({ adapter }).$extends(extension)),
    mikroOrm(
      await cachedMikroOrm(cache, url, {
        ...options,
        sessionContext: 'connection',
        driverOptions: common,
        pool: { max: variant.max },
      }),
    ),
    poolClient(pool),
  ];

  const plain = {};
  for (const tenant of Object.keys(OTHER)) {
    const fixed = { application_name: OUTSIDER, options: `-c app.tenant=${tenant}` };
    plain[tenant] = [
      prismaOrm(new PrismaClient({ adapter: new PrismaPg({ connectionString: url, ...fixed }) })),
      mikroOrm(await plainMikroOrm(url, { driverOptions: fixed })),
      poolClient(new pg.Pool({ connectionString: url, ...fixed })),
    ].map((orm) => ({ ...orm, isPlain: true }));
  }
  return {
    cache,
    layers: variant.rechecks ? layersOn(cache) : { value: cache.getOrSet.bind(cache) },
    clock,
    cached,
    plain,
    async close() {
      for (const orm of [cached, ...Object.values(plain)].flat()) await orm.close();
      pools.clear();
    },
  };
}

export class TenantPlayer {
  #world;
  #tenants;
  #counts;
  /** What the uncached clients have answered since the last write. */
  #answers = new Map();

  constructor(world, counts) {
    this.#world = world;
    this.#tenants = world.tenants;
    this.#counts = counts;
  }

  /**
   * A job leaves a load behind, for the given `cause`. Its `next` step is one of these: it `switches` to the other
   * tenant, also `reads` as that one, or `returns` once the load has sent its statement. Or it keeps its tenant, and a
   * `neighbour` reads as the other.
   */
  async switchTenant({ read: drawn, tenant, cause, text, next }) {
    const other = OTHER[tenant];
    const { clock, layers } = this.#tenants;
    const read = { ...drawn, layer: drawn.layer && (drawn.layer in layers ? drawn.layer : 'value') };
    const { held, failed } = rechecks;
    clock.advance(AGES.abort);
    if (cause !== 'abort') await this.#check(read, tenant);
    clock.advance(AGES[cause]);
    if (AGES[cause] === 0) {
      await this.#check(read, other);
      await this.write({ client: read.client, numbers: [read.id, text] });
    }
    const expected = { a: await this.#expected(read, 'a'), b: await this.#expected(read, 'b') };

    await this.#inJob(read, tenant, async (become) => {
      if (cause.startsWith('abort')) await this.#abort(read, expected[tenant]);
      else compare(await this.#read(read), expected[tenant], read);
      if (next !== 'neighbour') become(other);
      let hasSent = false;
      const untap = tap(/from "?(public"\.")?secret/, (send) => {
        hasSent = true;
        if (next === 'returns') become(tenant);
        return send();
      });
      try {
        if (next === 'reads') compare(await this.#read(read), expected[other], read);
        if (next === 'neighbour')
          compare(await this.#inJob(read, other, () => this.#read(read)), expected[other], read);
      } finally {
        await untilQuiet();
        untap();
      }
      if (hasSent && (next === 'switches' || next === 'returns')) this.#counts.lateLoads++;
    });
    // A computed value may hide what the load has stored for the reads below it.
    for (const layer of new Set([read.layer, undefined])) {
      for (const name of [tenant, other]) await this.#check({ ...read, layer }, name);
    }
    this.#counts.tenantRechecks += rechecks.held - held + rechecks.failed - failed;
  }

  /** Without a `text`, it changes nothing. */
  async write({ client, numbers: [id, text] }) {
    this.#answers.clear();
    const value = text ? `tenant || ${text}` : 'text';
    await this.#world.cached[client].execute(`update secret set text = ${value} where id = ${id}`);
    this.#counts.writes++;
  }

  async #check(read, tenant) {
    const actual = await this.#inJob(read, tenant, async () => {
      const answer = await this.#read(read);
      await untilQuiet();
      return answer;
    });
    compare(actual, await this.#expected(read, tenant), { ...read, tenant });
  }

  /** Aborts a read when it asks for a connection. One that takes no signal runs to its end. */
  async #abort(read, expected) {
    const controller = new AbortController();
    onConnect = () => controller.abort();
    try {
      compare(await this.#read({ ...read, signal: controller.signal }), expected, read);
    } catch (error) {
      if (error instanceof Difference || !/abort/i.test(error.message)) throw error;
      this.#counts.abortedReads++;
    } finally {
      onConnect = undefined;
    }
  }

  async #read({ signal, ...read }) {
    const { hits, misses } = this.#world.outcomes;
    const orm = this.#tenants.cached[read.client];
    const answer = await (read.layer
      ? this.#tenants.layers[read.layer](JSON.stringify(read), () => load(orm, read), { signal })
      : load(orm, read, signal && { signal }));
    const after = this.#world.outcomes;
    if (after.hits > hits && after.misses === misses) this.#counts.tenantHits++;
    return answer;
  }

  /** MikroORM's own reads do without a scope. */
  #inJob({ client, layer }, tenant, action) {
    const em = this.#tenants.cached[client].orm?.em;
    const state = { tenant, isScoped: !em || layer };
    const run = async () => {
      const own = em?.getContext();
      const become = (name) => {
        state.tenant = name;
        own?.setSessionContext({ variables: { 'app.tenant': name } });
      };
      become(tenant);
      return await action(become);
    };
    return job.run(state, () => (em ? RequestContext.create(em, run) : run()));
  }

  async #expected(read, tenant) {
    const key = JSON.stringify([read, tenant]);
    if (!this.#answers.has(key))
      this.#answers.set(key, await load(this.#tenants.plain[tenant][read.client], read));
    return this.#answers.get(key);
  }
}
