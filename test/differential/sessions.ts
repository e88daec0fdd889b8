// Plays settings on pools of one connection, where the same connection without the cache tells the right answer.
import assert from 'node:assert';
import { attempt, compare, run } from './comparison.ts';
import { READS, WRITES } from './vocabulary.ts';

const ROLL_BACK = new Error('roll back');

/** The role has a schema of its own name, which the default `search_path` puts first. */
export const SETTINGS = {
  path: () => 'set search_path = other, public',
  sessionPath: () => "set session search_path to 'public'",
  localPath: () => 'set local search_path = other, public',
  defaultPath: () => 'set search_path to default',
  resetPath: () => 'reset search_path',
  configPath: () => "select set_config('search_path', 'other, public', false)",
  localConfigPath: () => "select set_config('search_path', 'other, public', true)",
  quotedLocalConfigPath: () => "select set_config('search_path', 'other, public', 'true')",
  role: (role) => `set role ${role}`,
  localRole: (role) => `set local role ${role}`,
  configRole: (role) => `select set_config('role', '${role}', false)`,
  noRole: () => 'set role none',
  resetRole: () => 'reset role',
  authorization: (role) => `set session authorization ${role}`,
  resetAuthorization: () => 'reset session authorization',
  resetAll: () => 'reset all',
};

/** Each schema has an `item`. Few, so that they are repeated under different settings. */
export const SESSION_READS = ['itemNote', 'shelf'];
export const SESSION_WRITES = ['noteItem', 'noteShelf', 'shelveItem', 'deleteItem'];

export class SessionPlayer {
  #world;
  #counts;

  constructor(world, counts) {
    this.#world = world;
    this.#counts = counts;
  }

  async read(read) {
    const [cached, uncached] = this.#world.views(this.#world.sessions[read.client], this.#world.caches[0]);
    const { hits } = this.#world.outcomes;
    const actual = await run(READS, cached, read);
    this.#counts.sessionHits += this.#world.outcomes.hits - hits;
    compare(actual, await run(READS, uncached, read), read);
  }

  async write(write) {
    await attempt(run(WRITES, this.#world.sessions[write.client], write), this.#counts);
  }

  /** Sends a transaction through the pool statement by statement, as only a pool of one connection allows. */
  async transact({ call, write, commit }) {
    const orm = this.#world.sessions[call.client];
    const readEverywhere = async () => {
      await this.read(call);
      await this.read({ ...call, client: write.client });
    };
    await this.read(call);
    await orm.execute('begin');
    try {
      if (await attempt(run(WRITES, orm, write), this.#counts)) await readEverywhere();
    } finally {
      await orm.execute(commit ? 'commit' : 'rollback');
    }
    await readEverywhere();
    this.#counts.poolTransactions++;
  }

  /** Changes a setting: on its own, or in a transaction that also writes and then ends as `ending` says. */
  async set({ setting, ending, write }) {
    const orm = this.#world.sessions[write.client];
    const sql = SETTINGS[setting](this.#world.role);
    this.#counts.settings++;
    if (ending === 'none') return orm.execute(sql);
    await orm
      .transactionAt(undefined, async (transaction) => {
        await transaction.execute('savepoint mark');
        await transaction.execute(sql);
        if (ending === 'rollback to') await transaction.execute('rollback to savepoint mark');
        const hasWritten = await attempt(run(WRITES, transaction, write), this.#counts);
        if (!hasWritten || ending === 'rollback') throw ROLL_BACK;
      })
      .catch((error) => assert.equal(error, ROLL_BACK));
  }
}
