// Plays transactions that stay open between operations. The same transaction without the cache tells the right answer.
import { AsyncLocalStorage } from 'node:async_hooks';
import { deferred } from '../support/wire.ts';
import { attempt, compare, CONFLICT, run } from './comparison.ts';
import { answerOf, formInTransaction, FORMS } from './functions.ts';
import { callFor, WRITES } from './vocabulary.ts';

const ROLL_BACK = new Error('roll back');
const ABORTED = /transaction is aborted/;

/** The schema `shadow` has an `item` and a `pair` with other rows. */
export const LOCAL_SETTINGS = [
  'set local search_path = shadow, public',
  "select set_config('search_path', 'shadow, public', true)",
  'set local search_path to default',
  "set local timezone = 'Asia/Tokyo'",
];

/** The rows, or the way in which the transaction has failed. */
function outcomeOf(reading) {
  return reading.then(
    (value) => ({ value }),
    (error) => {
      if (ABORTED.test(error.message)) return { failure: 'aborted' };
      if (CONFLICT.test(error.message)) return { failure: 'conflict' };
      throw error;
    },
  );
}

export class OpenTransaction {
  /** The index of the client that has begun it. */
  client;
  /** Whether a statement has failed since it last returned to a savepoint. */
  hasFailed = false;
  #world;
  #counts;
  #cached;
  #uncached;
  #decision = deferred();
  #ended;
  #savepoints = 0;
  #isStrict = false;
  #hasWritten = false;
  #hasSettings = false;
  /** Runs an action as if from the transaction's callback. */
  #inCallback;

  constructor(world, counts, client) {
    this.#world = world;
    this.#counts = counts;
    this.client = client;
  }

  /** A default stays on its connection, so a later transaction that states no level may get it too. */
  async begin({ level, statedBy }) {
    const orm = this.#world.cached[this.client];
    if (statedBy === 'default')
      await orm.execute(`set session characteristics as transaction isolation level ${level}`);
    const begun = deferred();
    this.#ended = orm
      .transactionAt(statedBy === 'begin' ? level : undefined, async (transaction) => {
        this.#inCallback = AsyncLocalStorage.snapshot();
        begun.resolve(this.#world.views(transaction, orm.cache));
        if (!(await this.#decision.promise)) throw ROLL_BACK;
      })
      .catch((error) => {
        if (error !== ROLL_BACK && !CONFLICT.test(error.message)) throw error;
      });
    [this.#cached, this.#uncached] = await Promise.race([begun.promise, this.#ended]);
    if (statedBy === 'set') await this.execute(`set transaction isolation level ${level}`);
    const [shown] = await this.#uncached.query('show transaction_isolation');
    this.#isStrict = !shown.transaction_isolation.startsWith('read');
    this.#counts.transactions++;
  }

  async execute(sql) {
    this.#hasSettings ||= LOCAL_SETTINGS.includes(sql);
    await this.#cached.execute(sql);
  }

  /** Unless it is called from an ORM's callback, a function is not promised the transaction's settings or its `now()`. */
  async read({ form, ...drawn }) {
    const counts = this.#counts;
    const needsCallback = this.#hasSettings || this.hasFailed || FORMS[form]?.readsClock;
    const isPage = form && !(needsCallback && this.#cached.isSqlOnly);
    const read = { ...drawn, form: isPage ? formInTransaction(form) : undefined };
    const start = () => answerOf(this.#cached, read);
    if (isPage) counts.pagesInTransactions++;
    const { hits, misses } = this.#world.outcomes;
    const actual = await outcomeOf(isPage && needsCallback ? this.#inCallback(start) : start());
    const after = this.#world.outcomes;
    const isHit = after.hits > hits && after.misses === misses;
    counts.transactionReads++;
    if (isHit) counts.transactionHits++;
    if (isHit && this.#hasWritten) counts.hitsAfterOwnWrite++;
    if (this.#isStrict) counts.strictReads++;
    if (actual.failure) counts.failedReads++;
    const expected = await outcomeOf(answerOf(this.#uncached, read));
    if (expected.failure) this.hasFailed = true;
    // A conflict is reported once, to whichever read meets it first.
    if (actual.failure !== 'conflict' && expected.failure !== 'conflict') compare(actual, expected, read);
  }

  async write(write) {
    const writing = run(WRITES, this.#cached, callFor(WRITES, write, this.#cached));
    if (await attempt(writing, this.#counts)) this.#hasWritten = true;
    else this.hasFailed = true;
  }

  async fail() {
    await this.execute('select 1 / 0').catch((error) => {
      if (!/division by zero/.test(error.message)) throw error;
    });
    this.hasFailed = true;
  }

  async savepoint(action) {
    const verb = this.#savepoints === 0 ? '' : action;
    this.#savepoints += { '': 1, release: -1, 'rollback to': 0 }[verb];
    await this.execute(`${verb} savepoint mark`);
  }

  /** Whether it can go on. One that has failed needs a savepoint for that. */
  async recover() {
    if (this.hasFailed && this.#savepoints > 0) {
      await this.savepoint('rollback to');
      this.hasFailed = false;
    }
    return !this.hasFailed;
  }

  async end(commit) {
    this.#decision.resolve(commit);
    await this.#ended;
  }
}
