import { DATABASE, dependenciesOf } from '../../../src/cache/freshness/dependency.ts';
import type { ObservedPool } from '../../../src/sql/connection/observed-pool.ts';
import type { QuerySource } from '../../../src/sql/reads/query-source.ts';
import { uniqueId } from '../../../src/values/next-js.ts';
import { type Connection, observeConnection, runUnlogged } from '../internals/connection-members.ts';
import type { Driver } from '../internals/members.ts';
import type { Support } from '../internals/unsupported.ts';

interface ConnectionParts {
  readonly driver: Pick<Driver, 'getConnection'>;
  readonly source: Pick<QuerySource, 'host' | 'observer' | 'pools' | 'renew'>;
  readonly support: Pick<Support, 'refusal' | 'lacksPool'>;
  readonly onPool: (pool: ObservedPool, connection: Connection) => void;
}

/** Keeps the source's pools equal to those that the ORM's connections have open. */
export class ObservedConnections {
  readonly #parts: ConnectionParts;
  readonly #pools = new Map<Connection, ObservedPool>();
  readonly #replicaAlias = uniqueId();

  constructor(parts: ConnectionParts) {
    this.#parts = parts;
  }

  observe(connection: Connection): void {
    const { driver, source, support, onPool } = this.#parts;
    // The next pool may lead to another database.
    const closed = (): void => {
      const pool = this.#pools.get(connection);
      this.#pools.delete(connection);
      if (pool && source.pools.delete(pool)) source.renew();
    };
    observeConnection(source.host, connection, {
      closed,
      opened: (pool) => {
        closed();
        pool.declaredReplica = connection !== driver.getConnection('write');
        if (pool.declaredReplica) pool.alias = this.#replicaAlias;
        this.#pools.set(connection, pool);
        source.pools.add(pool);
        onPool(pool, connection);
      },
      hidden() {
        support.lacksPool();
        // Values that were computed through its other connections would outlive the writes on this one.
        if (source.pools.size > 0) void source.host.invalidate(dependenciesOf([DATABASE]), 'unknown-write');
      },
    });
  }

  /** Runs a first statement, to open the pool. A connection that has not shown its pool by then never will. */
  async connect(sql: string): Promise<void> {
    const { driver, source, support } = this.#parts;
    if (support.refusal()) return;
    const primary = driver.getConnection('write');
    await source.observer.sendAsOrm(() => runUnlogged(primary, sql));
    if (!this.#pools.has(primary)) support.lacksPool();
  }
}
