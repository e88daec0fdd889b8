import { randomUUID } from 'node:crypto';
import type { Trace } from '../../cache/trace.ts';
import type { Command } from '../parsing/command.ts';
import { UNKNOWN_SETTING } from '../parsing/statement.ts';

/** One changed setting, and the load that changed it. */
export interface Setting {
  readonly value: string;
  readonly setBy: Trace | undefined;
}

/** Never changed in place, so that a savepoint can keep it. */
type Settings = ReadonlyMap<string, Setting>;

interface State {
  readonly lasting: Settings;
  /** What ends with the transaction. */
  readonly local: Settings;
}

/** Settings that cannot change what a query returns. */
const HARMLESS =
  /^(\w+_timeout|application_name|session_replication_role|client_min_messages|log_\w+|synchronous_commit|\w*work_mem|jit\w*|enable_\w+|\w+_cost|max_parallel\w+|plan_cache_mode|(default_)?transaction_\w+)$/;
/** MikroORM's schema generator sets the encoding that `pg` uses anyway. */
const STATED_DEFAULTS = /^(role=none|client_encoding=utf-?8)$/i;
const IDENTITY = ['role', 'session_authorization', UNKNOWN_SETTING];
const NONE: Settings = new Map();

/** Text that is equal for equal settings, and empty for none. */
export function signatureOf(settings: Settings, counts: (name: string, setting: Setting) => boolean): string {
  if (settings.size === 0) return '';
  const pairs = [...settings]
    .filter(([name, setting]) => counts(name, setting))
    .map(([name, { value }]) => [name, value]);
  return pairs.length === 0 ? '' : JSON.stringify(pairs.sort());
}

/** Follows the role, the search path and the other settings of one connection, through transactions and savepoints. */
export class Session {
  /** A new set whenever it changes. */
  temporaryTables: ReadonlySet<string> = new Set();
  /** When its open transaction's last statement ended. Infinity while one runs, and outside a transaction. */
  idleInTransactionSince = Infinity;
  #state: State = { lasting: NONE, local: NONE };
  #savepoints: { name: string | undefined; state: State }[] = [];

  /** The settings that outlast the transaction. A new map whenever they change. */
  get lasting(): Settings {
    return this.#state.lasting;
  }

  get effective(): Settings {
    const { lasting, local } = this.#state;
    return local.size === 0 ? lasting : new Map([...lasting, ...local]);
  }

  /** Equal for connections that resolve names alike. Undefined if there is no telling. */
  get pathSignature(): string | undefined {
    const { effective } = this;
    if (effective.has(UNKNOWN_SETTING)) return undefined;
    return signatureOf(effective, (name) => name === 'search_path' || IDENTITY.includes(name));
  }

  /** Notes a command that has succeeded. */
  apply(command: Command, trace: Trace | undefined): void {
    switch (command.kind) {
      case 'set':
        return this.set(
          command.name,
          command.name === UNKNOWN_SETTING ? undefined : command.value,
          command.local,
          trace,
        );
      case 'reset-all':
        for (const name of this.effective.keys())
          if (!IDENTITY.includes(name)) this.set(name, null, false, trace);
        return;
      case 'discard-all':
        this.temporaryTables = new Set();
        this.#state = { lasting: NONE, local: NONE };
        return;
      case 'schema':
        if (command.temporaryTable)
          this.temporaryTables = new Set([...this.temporaryTables, command.temporaryTable]);
        return;
      default:
        return this.#applyTransactionControl(command);
    }
  }

  /** A `value` of null resets the setting. One that is not known gets a value that equals no other. */
  set(spelledName: string, value: string | null | undefined, local: boolean, setBy: Trace | undefined): void {
    const name = spelledName.toLowerCase();
    if (HARMLESS.test(name)) return;
    const isReset = value === null || STATED_DEFAULTS.test(`${name}=${value}`);
    const setting = { value: isReset ? '\0reset' : (value ?? randomUUID()), setBy };
    const changed = (settings: Settings, remove: boolean): Settings => {
      if (remove && !settings.has(name)) return settings;
      const copy = new Map(settings);
      return remove ? (copy.delete(name), copy) : copy.set(name, setting);
    };
    const state = this.#state;
    this.#state = local
      ? { ...state, local: changed(state.local, isReset && !state.lasting.has(name)) }
      : { lasting: changed(state.lasting, isReset), local: changed(state.local, true) };
  }

  /** Notes that no transaction is open. */
  endTransaction(): void {
    if (this.#savepoints.length > 0) this.#savepoints = [];
    if (this.#state.local.size > 0) this.#state = { lasting: this.#state.lasting, local: NONE };
  }

  #applyTransactionControl(command: Command): void {
    const index = 'name' in command ? this.#savepoints.findLastIndex(({ name }) => name === command.name) : 0;
    switch (command.kind) {
      case 'begin':
      case 'savepoint':
        this.#savepoints.push({ name: 'name' in command ? command.name : undefined, state: this.#state });
        return;
      case 'release':
        if (index >= 0) this.#savepoints.length = index;
        return;
      case 'rollback-to':
        this.#state = this.#savepoints[index]?.state ?? this.#state;
        if (index >= 0) this.#savepoints.length = index + 1;
        return;
      case 'rollback':
        this.#state = this.#savepoints[0]?.state ?? this.#state;
        return this.endTransaction();
      case 'commit':
        return this.endTransaction();
      default:
    }
  }
}
