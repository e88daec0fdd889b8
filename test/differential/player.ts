import assert from 'node:assert';
import { deferred, settle, tap } from '../support/wire.ts';
import { READS, WRITES } from './vocabulary.ts';

/** What a random write may run into. Any other failure is a fault of the test or of the cache. */
const EXPECTED_FAILURE = /unique|duplicate|foreign key|lock timeout|not found|transaction is aborted/i;
const ROLL_BACK = new Error('roll back');

export class Difference extends Error {}

function compare(actual, expected, read) {
  try {
    assert.deepStrictEqual(actual, expected);
  } catch (error) {
    throw new Difference(`${JSON.stringify(read)} differs from the uncached client:\n${error.message}`);
  }
}

/** Plays operations one after another, while transactions stay open and slow loads stay in flight between them. */
export class Player {
  #world;
  #counts;
  #transactions = [];
  #slow;

  constructor(world, counts) {
    this.#world = world;
    this.#counts = counts;
  }

  async play(operation) {
    this.#counts.operations++;
    await this[operation.type](operation);
  }

  async finish() {
    try {
      await this.release();
    } finally {
      for (const slot of this.#transactions.keys()) await this.end({ slot, commit: true });
    }
  }

  async read({ read }) {
    const { hits, misses } = this.#world.outcomes;
    const answer = this.#run(READS, this.#world.cached[read.orm], read);
    // It may have joined the slow load, and must then be let through.
    if (this.#slow?.read.orm === read.orm) await this.#releaseIfBlocked(answer);
    const actual = await answer;
    const after = this.#world.outcomes;
    this.#counts.reads++;
    if (after.hits > hits && after.misses === misses) this.#counts.hits++;
    compare(actual, await this.#run(READS, this.#world.plain[read.orm], read), read);
  }

  /** Starts a read, and holds the database's answer back until a later operation. */
  async slowRead({ read }) {
    if (this.#slow || READS[read.name].several) return this.read({ read });
    const expected = await this.#run(READS, this.#world.plain[read.orm], read);
    const [held, released] = [deferred(), deferred()];
    const untap = tap(/^select/i, async (send) => {
      untap();
      const answer = await send();
      held.resolve();
      return released.promise.then(() => answer);
    });
    const answer = this.#run(READS, this.#world.cached[read.orm], read);
    this.#slow = { read, expected, answer, release: released.resolve };
    this.#counts.reads++;
    const wasHit = await Promise.race([held.promise, answer.then(() => true)]);
    untap();
    if (wasHit) this.#counts.hits++;
    if (wasHit) await this.release();
  }

  async release() {
    const slow = this.#slow;
    this.#slow = undefined;
    slow?.release();
    if (slow) compare(await slow.answer, slow.expected, slow.read);
  }

  async write({ write }) {
    await this.#attempt(this.#world.cached[write.orm], write);
  }

  async transactionWrite({ slot, write }) {
    const transaction = await this.#open(slot, write.orm);
    if (await this.#attempt(transaction.views[0], write)) return;
    if (transaction.savepoints > 0) await transaction.views[0].execute('rollback to savepoint mark');
    else await this.end({ slot, commit: false });
  }

  async transactionRead({ slot, read }) {
    const { views } = await this.#open(slot, read.orm);
    compare(await this.#run(READS, views[0], read), await this.#run(READS, views[1], read), read);
  }

  async savepoint({ slot, action }) {
    const transaction = this.#transactions[slot];
    if (!transaction) return;
    const verb = transaction.savepoints === 0 ? '' : action;
    transaction.savepoints += { '': 1, release: -1, 'rollback to': 0 }[verb];
    await transaction.views[0].execute(`${verb} savepoint mark`);
  }

  async end({ slot, commit }) {
    const transaction = this.#transactions[slot];
    this.#transactions[slot] = undefined;
    transaction?.decide(commit);
    await transaction?.ended;
  }

  async #open(slot, orm) {
    if (this.#transactions[slot]) return this.#transactions[slot];
    const [begun, decision] = [deferred(), deferred()];
    const ended = this.#world.cached[orm]
      .transaction(async (transaction) => {
        begun.resolve(this.#world.views(transaction));
        if (!(await decision.promise)) throw ROLL_BACK;
      })
      .catch((error) => assert.equal(error, ROLL_BACK));
    this.#counts.transactions++;
    return (this.#transactions[slot] = {
      views: await begun.promise,
      decide: decision.resolve,
      ended,
      savepoints: 0,
    });
  }

  /** A read that has joined the slow load neither answers nor sends a statement. */
  async #releaseIfBlocked(answer) {
    let hasSent = false;
    const untap = tap(/^select/i, (send) => ((hasSent = true), send()));
    const isAnswered = await Promise.race([answer.then(() => true), settle().then(settle)]);
    untap();
    if (!isAnswered && !hasSent) await this.release();
  }

  async #attempt(orm, write) {
    try {
      await this.#run(WRITES, orm, write);
      this.#counts.writes++;
      return true;
    } catch (error) {
      if (!EXPECTED_FAILURE.test(error.message)) throw error;
      this.#counts.refusedWrites++;
      return false;
    }
  }

  async #run(vocabulary, orm, { name, numbers }) {
    return await vocabulary[name](orm, ...numbers);
  }
}
