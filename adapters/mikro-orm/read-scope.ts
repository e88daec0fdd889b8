import { AsyncLocalStorage } from 'node:async_hooks';
import type { CallLayer } from '../../src/options/policy.ts';
import type { Labelled } from '../../src/sql/query-source.ts';
import type { Manager } from './internals.ts';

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
  /** False once the read has ended, for work that a hook has started and not awaited. */
  open: boolean;
}

/** Tracks the {@link ReadScope} of one ORM instance. */
export class ReadScopes {
  readonly #storage = new AsyncLocalStorage<ReadScope | undefined>();

  get current(): ReadScope | undefined {
    const scope = this.#storage.getStore();
    return scope?.open ? scope : undefined;
  }

  async within<T>(scope: ReadScope, action: () => Promise<T>): Promise<T> {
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
