import type { Trace } from '../../cache/trace.ts';
import { type Session, signatureOf } from './session.ts';

/** The signature of a pool whose connections disagree. No connection's ever equals it. */
export const MIXED = '?';

/** Connections disagree for a moment whenever a new one is being set up. */
const WARN_AFTER_MS = 5000;

/**
 * The settings of all connections of a pool.
 *
 * A hit is served before any connection is chosen, so a key can only hold what all connections have in common.
 * While they disagree, nothing matches the key and nothing is cached. The exception are settings that each read
 * makes for itself from its tenant, which the key already names.
 */
export class PoolSessions {
  /** Undefined until the first connection. It outlasts the last, since new ones are set up the same way. */
  signature: string | undefined;
  readonly #sessions = new Set<Session>();
  readonly #perRead = new Set<string>();
  #warnOn: number | undefined;

  add(session: Session): void {
    this.#sessions.add(session);
    this.update();
  }

  remove(session: Session): void {
    this.#sessions.delete(session);
    this.update();
  }

  /** Called when a connection's lasting settings have changed. */
  update(): void {
    const signatures = new Set(
      [...this.#sessions].map(({ lasting }) => signatureOf(lasting, (name) => !this.#perRead.has(name))),
    );
    if (signatures.size > 0) this.signature = signatures.size === 1 ? [...signatures][0] : MIXED;
    else if (this.signature === MIXED) this.signature = undefined;
  }

  /** The names of the settings in which connections disagree, once they have for long. Each spell is told once. */
  lastingDisagreement(now: number): string[] | undefined {
    if (this.signature !== MIXED) return (this.#warnOn = undefined);
    this.#warnOn ??= now + WARN_AFTER_MS;
    if (now < this.#warnOn) return undefined;
    this.#warnOn = Infinity;
    const sessions = [...this.#sessions];
    const names = new Set(sessions.flatMap(({ lasting }) => [...lasting.keys()]));
    return [...names].filter(
      (name) => new Set(sessions.map(({ lasting }) => lasting.get(name)?.value)).size > 1,
    );
  }

  hasTransactionIdleSince(time: number): boolean {
    return [...this.#sessions].some(({ idleInTransactionSince }) => idleInTransactionSince <= time);
  }

  /** Notes which settings a tenant's read has made on a connection that was already set up. */
  learn(session: Session, trace: Trace): void {
    for (const [name, { setBy }] of session.lasting) if (setBy === trace) this.#perRead.add(name);
  }

  /** Whether the key of a load accounts for every setting of the connection that it reads on. */
  matches(session: Session, trace: Trace): boolean {
    const { tenant, session: assumed = this.signature } = trace.audience;
    const { effective } = session;
    return (
      signatureOf(effective, () => true) === assumed ||
      (tenant && signatureOf(effective, (_, { setBy }) => setBy !== trace) === assumed)
    );
  }
}
