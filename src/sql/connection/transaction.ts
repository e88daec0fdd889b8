import {
  addDependencies,
  coarsen,
  type Dependencies,
  type ReadonlyDependencies,
} from '../../cache/dependency.ts';

/** A transaction that has changed more names than this evicts whole tables instead. */
const MAX_CHANGES = 10_000;

/** The writes of one open transaction. A rollback to a savepoint keeps them: evicting too much is safe. */
export class Transaction {
  /** The ledger's tick before it began. Its snapshot is no older. */
  readonly beganAt: number;
  #changes: Dependencies = new Map();

  constructor(beganAt: number) {
    this.beganAt = beganAt;
  }

  get changes(): ReadonlyDependencies {
    return this.#changes;
  }

  add(changes: ReadonlyDependencies): void {
    addDependencies(this.#changes, changes);
    if (this.#changes.size > MAX_CHANGES) this.#changes = coarsen(this.#changes);
  }
}
