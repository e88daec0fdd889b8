import { invalidateEverywhere } from '../../cache/freshness/process-caches.ts';
import { allOf } from '../../waiting/all-of.ts';
import type { CatalogKeeper } from '../catalog/catalog-keeper.ts';
import { UNKNOWN_SETTING } from '../parsing/statement.ts';
import type { Call, Wire } from './call.ts';
import { Commits } from './commits.ts';
import { countForReport } from './count-for-report.ts';
import { type EndingKind, endingKindOf, type Outcome } from './ending.ts';
import type { Flight } from './flight.ts';
import { Isolation, ISOLATION_QUERY } from './isolation.ts';
import type { ObservedPool } from './observed-pool.ts';
import { Planner } from './planner.ts';
import { readOutcome } from './read-outcome.ts';
import { judgeReaders, prepareReaders } from './readers.ts';
import { SendQueue, type Steps } from './send-queue.ts';
import { Session } from './session.ts';
import { SessionFollower } from './session-follower.ts';
import type { Standing } from './standing.ts';

/** A statement that has been handed to the driver. */
interface Sent<Answer> {
  readonly flight: Flight;
  readonly previous: Flight | undefined;
  readonly answer: Promise<Answer>;
  /** What other processes must have heard before the caller resumes, beside the write itself. */
  readonly cover: Promise<unknown> | undefined;
  finish(): void;
}

/**
 * Watches the statements of one connection. It tells loads what they have read, the session what was set, and
 * {@link Commits} what was written. Statements reach the driver, and answers their callers, in the order of the calls.
 * No fault in here fails a statement.
 */
export class ObservedConnection {
  readonly session: Session;
  readonly #pool: ObservedPool;
  readonly #catalogs: CatalogKeeper;
  readonly #wire: Wire;
  readonly #planner: Planner;
  readonly #commits: Commits;
  readonly #follower: SessionFollower;
  readonly #isolation = new Isolation();
  readonly #queue = new SendQueue();
  /** The statements that have been sent and not concluded, oldest first. */
  readonly #inFlight: Flight[] = [];
  /** The last statement whose caller has yet to resume. */
  #last: Flight | undefined;
  #checkout = 0;
  #isSetUp = false;
  #isClosed = false;

  /** A connection that is not seen whole may have settings from before it was observed. */
  constructor(pool: ObservedPool, catalogs: CatalogKeeper, wire: Wire, isSeenWhole: boolean) {
    const session = new Session(isSeenWhole);
    const commits = new Commits(catalogs);
    this.session = session;
    this.#pool = pool;
    this.#catalogs = catalogs;
    this.#wire = wire;
    this.#commits = commits;
    this.#planner = new Planner(pool, catalogs, wire, { session, commits, inFlight: this.#inFlight });
    this.#follower = new SessionFollower(session, (statement) => this.#planner.footprintOf(statement));
  }

  /** Whether a statement has yet to be handed to the driver. */
  get isHoldingStatements(): boolean {
    return !this.#queue.isEmpty;
  }

  /** Undefined while something is under way, and once the connection is gone. */
  get standing(): Standing | undefined {
    const { session } = this;
    const { sessions, host } = this.#pool;
    const { transaction, uncommitted, isInDoubt } = this.#commits;
    if (this.#last || !this.#queue.isEmpty || isInDoubt || this.#isClosed) return undefined;
    this.#enterCheckout(this.#checkout);
    const settings = session.signature;
    const isUntouched = session.checkout.touched.size === 0 && !sessions.variesByCheckout;
    return {
      settings,
      isPlain: settings === '' && isUntouched,
      isLikeOthers: settings === sessions.signature && isUntouched,
      hasTemporaryTables: session.temporaryTables.size > 0,
      transaction,
      uncommitted,
      mayHaveFailed: transaction !== undefined && (!this.#wire.inTransaction() || this.#wire.hasFailed()),
      isTooQuiet:
        transaction !== undefined &&
        performance.now() - session.idleInTransactionSince > this.#isolation.mayBeQuietFor,
      isReadCommitted: transaction && this.#isolation.isReadCommitted(host.settings.now()),
    };
  }

  /** Asks the server for the level of the open transaction. A failure is left to the next statement. */
  async askIsolation(): Promise<void> {
    await this.#queue.add(this.#askIsolation());
  }

  /** Notes that the pool hands the connection out. */
  checkOut(): void {
    this.#checkout++;
  }

  /** Notes that the connection may be in a transaction whose statements nobody has seen. */
  assumeUnseenWrites(): void {
    this.#commits.assumeUnseenWrites();
    this.#isolation.forget();
  }

  /** Runs a statement. Unless something has to be fetched first, the driver has it before this returns. */
  async run<Answer>(call: Call<Answer>): Promise<Answer> {
    this.session.idleInTransactionSince = Infinity;
    const sending = this.#queue.add(this.#send(call, this.#checkout));
    if (sending instanceof Promise) call.detach();
    const sent = sending instanceof Promise ? await sending : sending;

    let answer: Answer;
    try {
      answer = await sent.answer;
    } catch (error) {
      // The driver refuses a statement, or gives up on it, without waiting for those before it.
      const isOutOfTurn = sent.previous?.isAnswered === false;
      const concluding = this.#concludeInTurn(sent, { error });
      if (!isOutOfTurn) await concluding;
      throw error;
    }
    await this.#concludeInTurn(sent, { result: call.resultOf(answer) });
    return answer;
  }

  /** Hands the driver every statement that is still waiting, because the connection is about to be closed. */
  flush(): void {
    this.#queue.flush();
  }

  /** Called whenever the server may have said whether a transaction is open. */
  reconcile(): void {
    const isOpen = this.#inFlight.length === 0 ? this.#wire.inTransaction() : undefined;
    if (isOpen === undefined) return;
    const hasEndedUnseen = !isOpen && this.#commits.transaction !== undefined;
    this.#commits.reconcile(isOpen, this.#pool.host.ledger.tick);
    if (!hasEndedUnseen) return;
    this.session.forgetUncommitted();
    this.#endTransaction();
    this.session.idleInTransactionSince = Infinity;
    this.#pool.sessions.update();
  }

  /** Notes that the connection is gone. */
  close(): void {
    this.#isClosed = true;
    this.#commits.close();
    this.#pool.sessions.remove(this.session);
  }

  *#askIsolation(): Steps<void> {
    yield this.#wire.ask(ISOLATION_QUERY).then(
      (answer) => this.#isolation.learn(answer, this.#pool.host.settings.now()),
      () => undefined,
    );
  }

  *#send<Answer>(call: Call<Answer>, checkout: number): Steps<Sent<Answer>> {
    const { host } = this.#pool;
    const execution = yield* this.#planner.plan(call);
    const commit = this.#commits.begin(execution, this.#inFlight);
    if (commit?.announced) yield commit.announced;
    const cover = execution.mayWrite ? this.#catalogs.coverWrite() : undefined;

    let finish = (): void => undefined;
    const done = new Promise<void>((resolve) => {
      finish = resolve;
    });
    const sentAt = host.ledger.tick;
    const flight: Flight = {
      call,
      execution,
      checkout,
      sentAt,
      sentOn: call.readers.length > 0 ? performance.now() : 0,
      commit,
      done,
      isAnswered: false,
    };
    const previous = this.#last;
    this.#last = flight;
    this.#inFlight.push(flight);
    prepareReaders(flight, this.#pool);
    if (this.#inFlight.length === 1) this.#takeTurn(flight);
    return {
      flight,
      previous,
      answer: call.send(call.readers.length > 0 || execution.returnsWrittenRows),
      cover: host.isStrict ? cover : undefined,
      finish,
    };
  }

  /** Called when the statements before it have ended, so that the state it runs in is known. */
  #takeTurn(flight: Flight): void {
    this.#enterCheckout(flight.checkout);
    judgeReaders(flight, this.#pool, this.session, this.#commits);
  }

  #enterCheckout(checkout: number): void {
    this.session.enterCheckout(checkout);
    if (this.session.noteOldDefaults()) this.#pool.sessions.update();
  }

  #endTransaction(): void {
    this.session.endTransaction();
    this.#isolation.endTransaction();
  }

  async #concludeInTurn(sent: Sent<unknown>, outcome: Outcome): Promise<void> {
    const { flight, previous } = sent;
    flight.isAnswered = true;
    if (previous) await previous.done;
    const publishing = allOf([this.#conclude(flight, outcome), sent.cover]);
    if (publishing) await publishing;
    if (this.#last === flight) this.#last = undefined;
    sent.finish();
  }

  #conclude(flight: Flight, outcome: Outcome): Promise<unknown> | undefined {
    this.#inFlight.shift();
    const next = this.#inFlight[0];
    const isOpen = next ? undefined : this.#wire.inTransaction();
    const kind = endingKindOf(flight.execution, outcome);
    if (kind === 'succeeded') countForReport(flight, this.#pool.host.events.writes);
    const { changes, outdated } = readOutcome(flight, outcome, kind, {
      session: this.session,
      commits: this.#commits,
      catalogs: this.#catalogs,
      events: this.#pool.host.events,
    });

    const { lasting } = this.session;
    this.#followSession(flight, kind);
    const publishing = this.#commits.settle(flight, { kind, changes, isOpen });
    if (!this.#commits.transaction) this.#endTransaction();
    else if (!next && this.#queue.isEmpty) this.session.idleInTransactionSince = performance.now();
    if (this.session.lasting !== lasting) this.#pool.sessions.update();
    if (this.#isClosed) this.#commits.close();
    if (next) this.#takeTurn(next);
    return outdated?.size ? allOf([publishing, invalidateEverywhere(outdated)]) : publishing;
  }

  #followSession({ execution, call }: Flight, kind: EndingKind): void {
    const { session } = this;
    const { lasting } = session;
    const record = call.readers.length === 1 ? call.readers[0]?.record : undefined;
    try {
      this.#isolation.follow(execution, kind === 'succeeded');
      this.#follower.follow(execution, kind, record);
    } catch (fault) {
      this.#pool.host.events.reportFault("Following a connection's settings", fault);
      session.forget(UNKNOWN_SETTING);
      this.#isolation.forget();
    }
    // Before its first query, a connection is being set up, whichever read happened to open it.
    const isTenantsOwn =
      this.#isSetUp && record?.keyCovers.tenant && !record.isComputed && !record.keyCovers.isHeld;
    if (isTenantsOwn && session.lasting !== lasting) this.#pool.sessions.learn(session, record);
    this.#isSetUp ||= execution.footprint.reads.size > 0 || execution.footprint.rowWrite !== undefined;
  }
}
