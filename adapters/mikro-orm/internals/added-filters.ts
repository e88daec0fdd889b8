import type { Manager } from './members.ts';

const OWN = -1;

/** Tells the forks whose `addFilter` calls, inherited ones included, differ from those of the ORM's own entity manager. */
export class AddedFilters {
  /** How many the ORM's own has had. */
  #common = 0;
  /** By fork, how many of those it has inherited, unless that is none. */
  readonly #inherited = new WeakMap<Manager, number>();

  noteFilter(em: Manager): void {
    if (em.global) this.#common++;
    else this.#inherited.set(em, OWN);
  }

  noteFork(parent: Manager, fork: Manager): void {
    const count = this.#countOf(parent);
    if (count !== 0) this.#inherited.set(fork, count);
  }

  /** `own` if it has a filter that may be one tenant's, and `outdated` if it is older than one that is for all callers. */
  differenceOf(em: Manager): 'own' | 'outdated' | undefined {
    const count = this.#countOf(em);
    if (count === this.#common) return undefined;
    return count === OWN ? 'own' : 'outdated';
  }

  #countOf(em: Manager): number {
    return em.global ? this.#common : (this.#inherited.get(em) ?? 0);
  }
}
