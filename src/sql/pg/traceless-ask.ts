import type { Ask } from '../catalog/read-catalog.ts';

/** In place of the application's timeouts, which are meant for its own statements. */
const STATEMENT_TIMEOUT_MS = 60_000;

/**
 * The `search_path` makes PostgreSQL qualify every name of the user's in definitions. The timeout is for a lock that
 * is taken after a query has looked for locks. An incremental sort would visit the tables by name, and so their
 * columns in random order.
 */
const SETTINGS = Object.entries({
  search_path: 'pg_catalog, pg_temp',
  standard_conforming_strings: 'on',
  lock_timeout: '500ms',
  jit: 'off',
  work_mem: '32MB',
  max_parallel_workers_per_gather: '0',
  enable_incremental_sort: 'off',
})
  .map(([name, value]) => `pg_catalog.set_config('${name}', '${value}', true)`)
  .join(', ');

/** True if the transaction has begun with this message, and so ends with it, also behind PgBouncer. */
const IS_OWN_TRANSACTION =
  'pg_catalog.statement_timestamp() operator(pg_catalog.=) pg_catalog.transaction_timestamp()';

const PREAMBLE = `/* second-level-cache: catalog */
select pg_catalog.set_config('statement_timeout', '${STATEMENT_TIMEOUT_MS}', true) where ${IS_OWN_TRANSACTION};`;

/** The codes of "permission denied for language" and "language does not exist". */
const NO_PLPGSQL = new Set<unknown>(['42501', '42704']);
const ANSWERED = '+';

/**
 * Runs the catalog's queries under their own settings, and leaves the connection as it was. Even a new client may lead
 * into somebody's transaction, as under test tools that send all clients to one.
 */
export class TracelessAsk {
  #hasPlpgsql = true;

  async run(ask: Ask, select: string): Promise<string> {
    let answer: string;
    try {
      answer = await ask(this.#hasPlpgsql ? inSubtransaction(select) : inOwnTransaction(select));
    } catch (error) {
      if (!this.#hasPlpgsql || !NO_PLPGSQL.has((Object(error) as { code?: unknown }).code)) throw error;
      this.#hasPlpgsql = false;
      return this.run(ask, select);
    }
    if (!answer.startsWith(ANSWERED)) throw new Error(answer);
    return answer.slice(ANSWERED.length);
  }
}

/**
 * The inner block always ends with an exception, which undoes its settings and frees its locks. A failure ends there
 * too, and aborts nothing. `SAVEPOINT` would do neither outside a transaction, nor within one message.
 */
function inSubtransaction(select: string): string {
  return `${PREAMBLE}
do $block$
declare
  answer pg_catalog.text;
  result pg_catalog.refcursor := 'second_level_cache';
begin
  begin
    perform ${SETTINGS};
    execute $select$ select concat('${ANSWERED}', (${select})) $select$ into answer;
    raise exception 'undo';
  exception when others or query_canceled then
    answer := coalesce(answer, sqlerrm);
  end;
  open result for select answer;
end $block$;
fetch second_level_cache; close second_level_cache`;
}

/** For a role that may not use PL/pgSQL. */
function inOwnTransaction(select: string): string {
  return `${PREAMBLE}
select ${SETTINGS} where ${IS_OWN_TRANSACTION};
select case when ${IS_OWN_TRANSACTION} then pg_catalog.concat('${ANSWERED}', (${select}))
  else 'the connection is inside a transaction' end`;
}
