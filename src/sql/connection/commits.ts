import { addDependencies, DATABASE, type ReadonlyDependencies, SCHEMA } from '../../cache/dependency.ts';
import type { Engine } from '../../cache/engine.ts';
import type { Execution } from './execution.ts';
import type { Session } from './session.ts';
import { Transaction } from './transaction.ts';

/** How long a write that the server never answered is assumed able to commit. */
const UNKNOWN_OUTCOME_MS = 10_000;

/** How a statement ended. */
export interface Ending {
  readonly kind: 'succeeded' | 'rolled-back' | 'failed' | 'unanswered';
  readonly changes: ReadonlyDependencies;
  /** The ledger's tick when it was sent. */
  readonly sentAt: number;
  /** Whether a transaction is open now, if the server has said. */
  readonly isOpen: boolean | undefined;
}

/** Follows the transactions of one connection, and invalidates what each may have committed. */
export class Commits {
  transaction: Transaction | undefined;
  readonly #engine: Engine;
  readonly #session: Session;
  #announcement: string | undefined;

  constructor(engine: Engine, session: Session) {
    this.#engine = engine;
    this.#session = session;
  }

  /** Tells other processes of a write before it can commit, in case this one dies right after. */
  announce(execution: Execution): Promise<void> | undefined {
    const { links } = this.#engine;
    if (!links?.announces || (this.transaction && !execution.mayCommit)) return undefined;
    const changes = new Map(this.transaction?.changes);
    addDependencies(changes, execution.changes(undefined));
    return changes.size > 0
      ? links.announce(changes)?.then((name) => void (this.#announcement = name))
      : undefined;
  }

  /** Ends an announcement that no invalidation has ended, because nothing was committed after all. */
  withdraw(): Promise<void> | undefined {
    const announcement = this.#takeAnnouncement();
    return announcement === undefined ? undefined : this.#engine.links?.publish(new Map(), { announcement });
  }

  /** Moves the transaction on. The caller must not resume before the promise, if there is one. */
  settle(execution: Execution, { kind, changes, sentAt, isOpen: told }: Ending): Promise<void> | undefined {
    const wasOpen = this.transaction;
    const staysOpen = wasOpen !== undefined && !execution.has('commit') && !execution.has('rollback');
    const isOpen = told ?? (execution.has('begin') || staysOpen);

    wasOpen?.add(changes);
    const written = wasOpen?.changes ?? changes;
    const isChained = kind !== 'unanswered' && (execution.is('commit') || execution.is('rollback'));
    if (!isOpen) {
      this.transaction = undefined;
      this.#session.endTransaction();
    } else if (!wasOpen || isChained) {
      this.transaction = new Transaction(sentAt);
      if (isChained) this.#session.apply({ kind: 'begin' }, undefined);
      else this.transaction.add(changes);
    }
    if (kind === 'rolled-back' || (isOpen && !execution.mayCommit) || written.size === 0) return undefined;

    const cause = written.has(SCHEMA) ? 'schema' : written.has(DATABASE) ? 'unknown-write' : 'write';
    const holdFor = kind === 'unanswered' ? UNKNOWN_OUTCOME_MS : undefined;
    return this.#engine.invalidate(written, cause, { announcement: this.#takeAnnouncement(), holdFor });
  }

  #takeAnnouncement(): string | undefined {
    const announcement = this.#announcement;
    this.#announcement = undefined;
    return announcement;
  }
}
