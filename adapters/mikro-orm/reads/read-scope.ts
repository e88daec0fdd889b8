import { AsyncLocalStorage } from 'node:async_hooks';
import type { CallLayer } from '../../../src/options/policy.ts';
import type { Labelled } from '../../../src/sql/reads/query.ts';
import type { Manager, ReadOptions } from '../internals/members.ts';

/**
 * The read that the user asked for, followed down to the driver. `populate` turns one read into several
 * statements, which are cached one by one under the policy of the whole.
 */
export interface ReadScope extends Labelled {
  /** Undefined when the read is not to be cached. */
  readonly call: CallLayer | undefined;
  readonly em: Manager | undefined;
  /** Whether statements sent from here are the read's own, rather than those of a hook. */
  readonly ownsStatements: boolean;
  /** Told of each call of `em.applyFilters` that is made for it, before the caller can change the condition. */
  onFilters?: (args: readonly unknown[], condition: unknown) => void;
  /** False once the read has ended, for work that a hook has started and not awaited. */
  open: boolean;
}

/** What a call such as `em.populate` asks of the reads that it makes. MikroORM does not pass it on to all of them. */
export interface Demand {
  readonly cache: false | undefined;
  readonly refresh: boolean;
}

/** Undefined for options that neither opt out nor refresh. */
export function demandOf(options: unknown): Demand | undefined {
  const { cache, refresh } = Object(options) as ReadOptions;
  const optsOut = cache === false || cache === 0;
  if (!optsOut && !refresh) return undefined;
  return { cache: optsOut ? false : undefined, refresh: Boolean(refresh) };
}

interface DemandScope {
  readonly demand: Demand;
  open: boolean;
}

/** Tracks the {@link ReadScope} of one ORM instance. */
export class ReadScopes {
  readonly #storage = new AsyncLocalStorage<ReadScope | DemandScope | undefined>();

  get current(): ReadScope | undefined {
    const scope = this.#storage.getStore();
    return scope?.open && !('demand' in scope) ? scope : undefined;
  }

  /** What is asked of a read that begins here. */
  get demand(): Demand | undefined {
    const scope = this.#storage.getStore();
    return scope?.open && 'demand' in scope ? scope.demand : undefined;
  }

  /** Runs a call that is no read itself. Each read that it makes keeps its own region and policy. */
  demanding<T>(demand: Demand | undefined, action: () => Promise<T>): Promise<T> {
    return demand ? this.within({ demand, open: true }, action) : action();
  }

  async within<T>(scope: ReadScope | DemandScope, action: () => Promise<T>): Promise<T> {
    try {
      return await this.#storage.run(scope, action);
    } finally {
      scope.open = false;
    }
  }

  /** Runs `action` as no part of any read. */
  outside<T>(action: () => T): T {
    return this.#storage.getStore() ? this.#storage.run(undefined, action) : action();
  }
}
