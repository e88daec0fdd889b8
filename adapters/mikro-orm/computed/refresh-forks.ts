import type { LoadContext } from '../../../src/cache/loading/load-context.ts';
import type { Refresh } from '../../../src/cache/loading/load-record.ts';
import type { Manager, ManagerClass } from '../internals/members.ts';

const standInsByRenewal = new WeakMap<Refresh, Map<Manager, Manager>>();

/**
 * A loader that runs again in the background still closes over a request's entity manager, which that request goes on
 * using. There it would flush the request's entities, fill its identity map and read its edits. In the derived class,
 * whose every method begins by asking for its context, a refresh is given a fork instead.
 */
export function withRefreshForks(context: LoadContext, base: ManagerClass): ManagerClass {
  const standIns = (): Map<Manager, Manager> | undefined => {
    const renewal = context.record?.renewal;
    if (!renewal) return undefined;
    if (!standInsByRenewal.has(renewal)) standInsByRenewal.set(renewal, new Map());
    return standInsByRenewal.get(renewal);
  };

  return class extends base {
    override getContext(validate?: boolean): Manager {
      const em = super.getContext(validate);
      const known = standIns();
      if (known && !known.has(em)) known.set(em, em.fork({ disableContextResolution: true }));
      return known?.get(em) ?? em;
    }

    /** A fork that the refresh has made is its own already. */
    override fork(options: { disableContextResolution?: boolean } = {}): Manager {
      const known = standIns();
      if (!known) return super.fork(options);
      const parent = options.disableContextResolution ? this : this.getContext(false);
      const fork = context.within(undefined, () =>
        parent.fork({ ...options, disableContextResolution: true }),
      );
      known.set(fork, fork);
      return fork;
    }
  };
}
