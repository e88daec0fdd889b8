import { type EntityMetadata, LockMode } from '@mikro-orm/core';
import type { Cache } from '../../src/cache/cache.ts';
import { engineOf } from '../../src/cache/engine.ts';
import type { BypassReason } from '../../src/cache/events.ts';
import type { Region } from '../../src/cache/region.ts';
import { invalidOption } from '../../src/options/checks.ts';
import type { CallLayer, PolicyLayer } from '../../src/options/policy.ts';
import { parseDuration } from '../../src/options/quantity.ts';
import type { ObservedPool } from '../../src/sql/connection/observed-pool.ts';
import { type Labelled, PLAIN_REQUEST, QuerySource, type Request } from '../../src/sql/query-source.ts';
import { observeConnection, runUnlogged } from './connection-internals.ts';
import { cacheDriverReads } from './driver-reads.ts';
import { Entities } from './entities.ts';
import {
  type CacheOption,
  extendManagers,
  type Manager,
  type Orm,
  type ReadOptions,
  resetsSession,
  shapeOf,
} from './internals.ts';
import { registerIntegration } from './integration-of.ts';
import { traceLazyRelations } from './lazy-relations.ts';
import { withRefreshForks } from './refresh-forks.ts';
import { scopeBuilders } from './scoped-builder.ts';
import { scopedManager } from './scoped-manager.ts';
import { type ReadScope, ReadScopes } from './read-scope.ts';
import { tagOfKey } from './result-cache-adapter.ts';
import { cacheStatements } from './statement-reads.ts';

/** MikroORM fills in this `resultCache.expiration`, so it cannot be told from one that was left out. */
const UNSET_EXPIRATION = 1000;
const NOT_LOCKING: readonly unknown[] = [undefined, null, LockMode.NONE, LockMode.OPTIMISTIC];

/**
 * Sends the reads of one MikroORM instance through the cache. It keeps the rows that the driver returns, from below
 * the identity map, so MikroORM hydrates a hit exactly as it does a miss.
 */
export class Integration {
  readonly orm: Orm;
  readonly source: QuerySource;
  readonly entities: Entities;
  readonly scopes = new ReadScopes();

  constructor(cache: Cache, orm: Orm) {
    const { global, expiration } = orm.config.get('resultCache');
    this.orm = orm;
    this.source = new QuerySource(engineOf(cache, 'resultCache.options.cache'), {
      global: Boolean(global),
      pools: new Set(),
      connect: (sql) => runUnlogged(orm.driver.connection, sql),
      shape: () => shapeOf(orm),
      resetsSession: resetsSession(orm.config),
      defaults: defaultsOf(global, expiration),
    });
    this.entities = new Entities(orm, this.source);
  }

  install(): void {
    const { driver } = this.orm;
    registerIntegration(driver, this);
    extendManagers(this.orm, (base) => scopedManager(this, withRefreshForks(this.source.engine, base)));
    if (!this.source.engine.active) return;

    cacheDriverReads(this);
    for (const connection of [driver.connection, ...driver.replicas]) {
      let previous: ObservedPool | undefined;
      cacheStatements(this, connection);
      observeConnection(this.source.engine, connection, (pool) => {
        if (previous && this.source.pools.delete(previous)) this.source.renew();
        pool.declaredReplica = connection !== driver.connection;
        this.source.pools.add((previous = pool));
      });
    }
    scopeBuilders();
    traceLazyRelations();
  }

  /** Decides whether a read is cached. One that is part of another, and says nothing itself, follows that. */
  scopeFor(
    meta: EntityMetadata,
    method: string,
    options: ReadOptions,
    em: Manager | undefined,
    ownsStatements = false,
  ): ReadScope {
    const outer = options.cache === undefined ? this.scopes.current : undefined;
    const own = this.entities.labelOf(meta, method);
    const { region, operation } = outer && own.region.layer !== false ? outer : own;
    const isPart = outer !== undefined && region === outer.region;
    const call =
      isPart && !outer.call
        ? undefined
        : this.decide({ region, operation }, options, isPart ? outer.call : undefined);
    return { region, operation, call, em, ownsStatements, open: true };
  }

  /** The policy of a read, or undefined when it bypasses the cache, which is then accounted for. */
  decide(label: Labelled, options: ReadOptions, inherited?: CallLayer): CallLayer | undefined {
    const call = inherited ?? this.source.decide(label.region, requestOf(options.cache, label.region));
    const refusal = typeof call === 'string' ? call : refusalOf(options);
    if (refusal) return void this.source.bypass(label, refusal);
    // `refresh` asks for the database's word, as `em.refresh` does.
    return options.refresh ? { ...(call as CallLayer), reload: true } : (call as CallLayer);
  }
}

function refusalOf({ ctx, lockMode }: ReadOptions): BypassReason | undefined {
  if (!NOT_LOCKING.includes(lockMode)) return 'locking';
  return ctx ? 'transaction' : undefined;
}

function requestOf(option: CacheOption, region: Region): Request {
  if (option === undefined || option === null) return undefined;
  if (typeof option === 'boolean' || option === 0) return option ? PLAIN_REQUEST : false;
  if (typeof option === 'number') return { layer: { ttl: parseDuration('cache', option) }, reload: false };
  if (!Array.isArray(option) || typeof option[0] !== 'string') {
    throw invalidOption(
      'cache',
      option,
      'true, false, milliseconds or [key, milliseconds]. For a policy, use cache.withPolicy()',
    );
  }
  // The key is a tag, not the entry's key: two queries that share a name must not get each other's rows.
  const tags = [...region.policy.tags, tagOfKey(option[0])];
  return {
    layer: option[1] === undefined ? { tags } : { tags, ttl: parseDuration('cache[1]', option[1]) },
    reload: false,
  };
}

function defaultsOf(global: CacheOption, expiration: number | undefined): PolicyLayer | undefined {
  if (Array.isArray(global))
    return { ttl: parseDuration('resultCache.global[1]', global[1]), tags: [tagOfKey(global[0])] };
  if (typeof global === 'number' && global !== 0) return { ttl: parseDuration('resultCache.global', global) };
  if (expiration === undefined || expiration === UNSET_EXPIRATION) return undefined;
  return { ttl: parseDuration('resultCache.expiration', expiration) };
}
