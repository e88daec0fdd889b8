import { once } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import { deferred, settle, tap } from '../support/wire.ts';
import { attempt, compare, Difference, run } from './comparison.ts';
import { answerOf, sharesFailure } from './functions.ts';
import { holdCommit } from './held-commit.ts';
import { SessionPlayer } from './sessions.ts';
import { TenantPlayer } from './tenants.ts';
import { OpenTransaction } from './transactions.ts';
import { callFor, READS, WRITES } from './vocabulary.ts';

/** Before its first statement, MikroORM checks that the database exists. */
const READ = /^select(?! 1 from pg_database)/i;
const TERMINATED = /terminat|not queryable/i;

/** Plays operations one after another, while transactions stay open, and answers stay held back, between them. */
export class Player {
  #world;
  #counts;
  #transactions = [];
  #sessions;
  #tenants;
  #slow;
  #endHeldCommit;
  /** What the uncached clients have answered since the last operation that could commit. */
  #answers = new Map();

  constructor(world, counts) {
    this.#world = world;
    this.#counts = counts;
    this.#sessions = new SessionPlayer(world, counts);
    this.#tenants = new TenantPlayer(world, counts);
  }

  async play(operation) {
    this.#counts.operations++;
    const read = operation.read && this.#readFor(operation.read.client, operation.read);
    await this[operation.type]({ ...operation, read });
  }

  async finish() {
    try {
      await this.release();
    } finally {
      await this.answerCommit();
      for (const slot of this.#transactions.keys()) await this.end({ slot, commit: true });
    }
  }

  async read({ read }) {
    // A page might join the slow load only after its first statement.
    if (read.form && this.#slow?.read.client === read.client) await this.release();
    const { hits, misses } = this.#world.outcomes;
    const answer = answerOf(this.#world.cached[read.client], read);
    // It may have joined the slow load, and must then be let through.
    if (this.#slow?.read.client === read.client) await this.#releaseIfBlocked(answer);
    const actual = await answer;
    const after = this.#world.outcomes;
    this.#counts.reads++;
    const isHit = after.hits > hits && after.misses === misses;
    if (isHit) this.#counts.hits++;
    if (isHit && this.#world.cached[read.client].isSqlOnly) this.#counts.poolHits++;
    if (isHit && read.form) this.#counts.pageHits++;
    if (isHit && read.form === 'response') this.#counts.responseHits++;
    compare(actual, await this.#expected(read), read);
  }

  /** Starts a read, and holds the database's answer back until a later operation. */
  async slowRead({ read }) {
    if (this.#slow || READS[read.name].several) return this.read({ read });
    const expected = await this.#expected(read);
    const { wasHit, ...slow } = await this.#startHeld(read);
    this.#slow = { read, expected, ...slow };
    this.#counts.reads++;
    if (wasHit) this.#counts.hits++;
    if (wasHit) await this.release();
  }

  async release() {
    const slow = this.#slow;
    this.#slow = undefined;
    slow?.release();
    if (!slow) return;
    const actual = await slow.answer;
    // A page goes on reading, and so has no one right answer after a commit. Later reads show what it has stored.
    if (!slow.read.form || this.#answers.get(JSON.stringify(slow.read)) === slow.expected)
      compare(actual, slow.expected, slow.read);
  }

  /** A page's item is written to while the answer to its recheck, or to its load, is held back. */
  async race({ read: drawn, form, writer, note, during, holdsCommit, meanwhile }) {
    await this.release();
    const read = this.#readFor((drawn.client % 3) + 3 * this.#world.variant.rechecking, { ...drawn, form });
    const [id] = read.numbers;
    const write = (text) => this.write({ write: { name: 'noteItem', client: writer, numbers: [id, text] } });
    await this.read({ read });
    await (during === 'recheck' ? this.touch({ read }) : write(note + 5));
    const before = await this.#expected(read);
    const early = await this.#startHeld(read, during === 'load' ? 1 : 0);
    if (!early.wasHit) this.#counts[during === 'recheck' ? 'racedRechecks' : 'racedLoads']++;

    await (holdsCommit ? this.#holdCommit(() => write(note)) : write(note));
    const after = await this.#expected(read);
    // A sweep notes the write in the entry and sends nothing, so only the race guard keeps the doubt.
    if (meanwhile === 'sweep') this.#world.cached[read.client].cache.compact(0);
    const late = meanwhile === 'late caller' && answerOf(this.#world.cached[read.client], read);
    early.release();
    const [parts, lateParts] = await Promise.all([early.answer, late]);
    for (const [index, part] of parts.entries())
      if (!isDeepStrictEqual(part, before[index])) compare(part, after[index], read);
    if (late) compare(lateParts, after, read);
    await this.read({ read });
  }

  /** A write to a page's item that leaves its note as it is. */
  async touch({ read }) {
    this.#answers.clear();
    const sql = `update item set note = note where id = ${read.numbers[0]}`;
    await attempt(this.#world.cached[read.client].execute(sql), this.#counts);
  }

  /** A sale ends or begins, with no write that a cache could see. */
  async passTime({ id }) {
    this.#answers.clear();
    await this.#world.listener.query(
      "update sale set ends = case when ends > now() then now() else 'infinity' end where id = $1",
      [id],
    );
  }

  /** Others ask for what a first caller is loading, and then that one's backend is terminated. Only it may fail. */
  async termination({ read }) {
    await this.release();
    const expected = await this.#expected(read);
    const start = () => answerOf(this.#world.cached[read.client], read);
    const [held, terminated] = [deferred(), deferred()];
    const untap = tap(READ, (send, client) => {
      untap();
      held.resolve(client);
      return terminated.promise.then(send);
    });
    const first = Promise.allSettled([start()]);
    const client = await Promise.race([held.promise, first.then(() => undefined)]);
    untap();
    const others = Promise.allSettled([start(), start()]);
    if (client) {
      await settle().then(settle);
      const ended = new Promise((resolve) => client.on('error', () => {}).once('end', resolve));
      await this.#world.listener.query('select pg_terminate_backend($1)', [client.processID]);
      await ended;
      terminated.resolve();
      this.#counts.terminations++;
    }
    for (const [index, { status, value, reason }] of [...(await first), ...(await others)].entries()) {
      if (status === 'fulfilled') compare(value, expected, read);
      else if ((index > 0 && !sharesFailure(read.form)) || !client || !TERMINATED.test(reason.message))
        throw new Difference(`Caller ${index} of ${JSON.stringify(read)} has failed: ${reason.message}`);
    }
  }

  async write({ write }) {
    this.#answers.clear();
    const client = this.#world.cached[write.client];
    await attempt(run(WRITES, client, callFor(WRITES, write, client)), this.#counts);
  }

  /** The write has committed, and its writer hears so only in a later operation. */
  async slowWrite({ write, read }) {
    await this.#holdCommit(() => this.write({ write }));
    await this.read({ read });
  }

  /** The same for a transaction, whose reader learns of the commit by a notification on another connection. */
  async slowCommit({ slot, begin, write, read }) {
    await this.#inTransaction(slot, begin, (transaction) => transaction.write(write));
    if (!this.#transactions[slot]) return;
    const listening = new AbortController();
    const notified = once(this.#world.listener, 'notification', listening).catch(() => {});
    await this.#transactions[slot].execute('notify committed');
    await this.#holdCommit(() => this.end({ slot, commit: true }));
    // A strict isolation level may refuse the commit.
    if (!this.#endHeldCommit) listening.abort();
    await notified;
    await this.read({ read });
  }

  async answerCommit() {
    const end = this.#endHeldCommit;
    this.#endHeldCommit = undefined;
    await end?.();
  }

  async sessionRead({ call }) {
    await this.#sessions.read(call);
  }

  async sessionWrite({ write }) {
    this.#answers.clear();
    await this.#sessions.write(write);
  }

  async poolTransaction(operation) {
    if (operation.commit) this.#answers.clear();
    await this.#sessions.transact(operation);
  }

  async tenantSwitch({ call, ...rest }) {
    await this.#tenants.switchTenant({ ...rest, read: call });
  }

  async tenantWrite({ write }) {
    await this.#tenants.write(write);
  }

  async setting(operation) {
    if (operation.ending !== 'none') this.#answers.clear();
    await this.#sessions.set(operation);
  }

  async transactionWrite({ slot, begin, write, read }) {
    await this.#inTransaction(slot, begin, async (transaction) => {
      await transaction.write(write);
      await this.#readInAndOutside(transaction, read);
    });
  }

  async transactionRead({ slot, begin, read }) {
    await this.#inTransaction(slot, begin, (transaction) => this.#readInAndOutside(transaction, read));
  }

  async transactionFailure({ slot, begin, read }) {
    await this.#inTransaction(slot, begin, async (transaction) => {
      await this.read({ read: this.#readFor(transaction.client, read) });
      await transaction.fail();
      await this.#readInAndOutside(transaction, read);
    });
  }

  /** A transaction takes back a parent, someone else inserts one with its id, and the transaction gives that a child. */
  async overtaken({ slot, begin, write, read }) {
    const [a, b] = write.numbers;
    const call = (name, country = b) => ({ client: write.client, name, numbers: [a, country] });
    await this.#inTransaction(slot, begin, (transaction) => transaction.write(call('abandonState')));
    await this.write({ write: call('addNewState', b + 1) });
    await this.read({ read });
    await this.#inTransaction(slot, begin, (transaction) => transaction.write(call('addCityToNewState')));
    await this.end({ slot, commit: true });
    await this.read({ read });
  }

  async localSetting({ slot, sql }) {
    await this.#transactions[slot]?.execute(sql);
  }

  async savepoint({ slot, action }) {
    await this.#transactions[slot]?.savepoint(action);
  }

  async end({ slot, commit }) {
    const transaction = this.#transactions[slot];
    this.#transactions[slot] = undefined;
    if (transaction && commit) this.#answers.clear();
    await transaction?.end(commit);
  }

  async #inTransaction(slot, begin, action) {
    if (!this.#transactions[slot]) {
      this.#transactions[slot] = new OpenTransaction(this.#world, this.#counts, begin.client);
      await this.#transactions[slot].begin(begin);
    }
    const transaction = this.#transactions[slot];
    await action(transaction);
    if (!(await transaction.recover())) await this.end({ slot, commit: false });
  }

  /** The read outside gets whatever the transaction has stored, and leaves an entry for its next read. */
  async #readInAndOutside(transaction, anyRead) {
    const read = this.#readFor(transaction.client, anyRead);
    if (read.form && this.#slow?.read.client === read.client) await this.release();
    await transaction.read(read);
    await this.read({ read });
  }

  #readFor(client, read) {
    const orm = this.#world.cached[client];
    return callFor(READS, { ...read, client, form: orm.layers && read.form }, orm);
  }

  /** Starts a read, and holds back the answer to one of its statements. It `wasHit` if it ends without that one. */
  async #startHeld(read, statementsBefore = 0) {
    const [held, released] = [deferred(), deferred()];
    const untap = tap(READ, async (send) => {
      if (statementsBefore-- > 0) return send();
      untap();
      const answer = await send();
      held.resolve(false);
      return released.promise.then(() => answer);
    });
    const answer = answerOf(this.#world.cached[read.client], read);
    const wasHit = await Promise.race([held.promise, answer.then(() => true)]).finally(untap);
    return { answer, wasHit, release: released.resolve };
  }

  /** A read that has joined the slow load neither answers nor sends a statement. */
  async #releaseIfBlocked(answer) {
    let hasSent = false;
    const untap = tap(READ, (send) => {
      hasSent = true;
      return send();
    });
    const isAnswered = await Promise.race([answer.then(() => true), settle().then(settle)]);
    untap();
    if (!isAnswered && !hasSent) await this.release();
  }

  async #holdCommit(action) {
    await this.answerCommit();
    this.#endHeldCommit = await holdCommit(action);
    if (this.#endHeldCommit) this.#counts.heldCommits++;
  }

  async #expected(read) {
    const client = this.#world.plain[read.client];
    const key = JSON.stringify(read);
    if (!this.#answers.has(key)) this.#answers.set(key, await answerOf(client, read));
    return this.#answers.get(key);
  }
}
