import type { ReadonlyDependencies } from '../freshness/dependency.ts';
import type { Ledger } from '../freshness/ledger.ts';
import { dependenciesOfEntry, type Entry, isAffectedBy } from '../store/entry.ts';

/** A transaction of this process. */
export interface OpenTransaction {
  /** What it has written. */
  readonly uncommitted: ReadonlyDependencies;
  /** Whether it is known to be above `READ COMMITTED`. The server must see its reads, to take its snapshot and find its conflicts. */
  readonly isIsolated: boolean;
  /** The ledger's tick before it began, unless it is known to see each later commit. */
  readonly snapshotSince: number | undefined;
}

/** Whether a caller inside the transaction must not be answered from the entry. */
export function mayDifferIn(transaction: OpenTransaction, entry: Entry, ledger: Ledger): boolean {
  if (transaction.isIsolated || isAffectedBy(entry, transaction.uncommitted)) return true;
  const { snapshotSince } = transaction;
  if (snapshotSince === undefined || snapshotSince === ledger.tick) return false;
  return ledger.changedBetween(dependenciesOfEntry(entry), snapshotSince, ledger.tick);
}
