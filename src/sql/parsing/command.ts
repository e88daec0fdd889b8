import type { Node, PrepareStmt, TransactionStmt, VariableSetStmt } from 'libpg-query';
import { valueOfConstant } from './operand.ts';
import { as, type NodeType, typeOf } from './syntax-tree.ts';

/** Null resets a setting, and undefined stands for a value that is not known. */
export type SettingValue = string | null | undefined;

/** One SQL statement, sorted by what it means to the cache. This much is known without the catalog. */
export type Command =
  /** Reads or writes rows. What exactly, the analysis finds out. */
  | { readonly kind: 'query'; readonly node: Node }
  | { readonly kind: 'begin'; readonly isolation?: string | undefined }
  /** One that `chains` begins the next transaction. */
  | { readonly kind: 'commit' | 'rollback'; readonly chains?: boolean }
  | { readonly kind: 'savepoint' | 'release' | 'rollback-to'; readonly name: string }
  | { readonly kind: 'set'; readonly name: string; readonly value: SettingValue; readonly local: boolean }
  | { readonly kind: 'reset-all' | 'discard-all' }
  | {
      readonly kind: 'schema';
      readonly temporaryTable?: string | undefined;
      readonly runs?: Node | undefined;
      /** The setting that it changes for connections yet to be opened, or `all`. */
      readonly newDefault?: string;
    }
  /** Changes no rows, and returns nothing worth caching. */
  | { readonly kind: 'inert'; readonly prepares?: PrepareStmt }
  /** May write any table. */
  | { readonly kind: 'unknown'; readonly runs?: Node };

const QUERIES = new Set<NodeType>([
  'SelectStmt',
  'InsertStmt',
  'UpdateStmt',
  'DeleteStmt',
  'MergeStmt',
  'TruncateStmt',
  'CopyStmt',
  'RefreshMatViewStmt',
  'CallStmt',
  'DoStmt',
  'ExplainStmt',
  'DeclareCursorStmt',
  'ReturnStmt',
  // These two write whatever their event triggers do.
  'CommentStmt',
  'ReindexStmt',
]);

const INERT = new Set<NodeType>([
  'VariableShowStmt',
  'LockStmt',
  'ListenStmt',
  'UnlistenStmt',
  'NotifyStmt',
  'VacuumStmt',
  'CheckPointStmt',
  'DeallocateStmt',
  'FetchStmt',
  'ClosePortalStmt',
  'ConstraintsSetStmt',
]);

/** Whatever is not known to be something else counts as a change of the schema, which evicts the most. */
export function commandOf(node: Node): Command {
  if ('TransactionStmt' in node) return transactionCommand(node.TransactionStmt);
  if ('VariableSetStmt' in node) return setCommand(node.VariableSetStmt);
  if ('DiscardStmt' in node)
    return { kind: node.DiscardStmt.target === 'DISCARD_ALL' ? 'discard-all' : 'inert' };
  if ('PrepareStmt' in node) return { kind: 'inert', prepares: node.PrepareStmt };
  if ('ExecuteStmt' in node) return { kind: 'unknown', runs: node };
  const defaults = (as(node, 'AlterDatabaseSetStmt') ?? as(node, 'AlterRoleSetStmt'))?.setstmt;
  if (defaults) return { kind: 'schema', newDefault: defaults.name ?? 'all' };
  const explained = as(node, 'ExplainStmt')?.query;
  const inner = explained && commandOf(explained);
  if (inner && inner.kind !== 'query') return inner;

  const select = as(node, 'SelectStmt');
  const createAs = as(node, 'CreateTableAsStmt');
  const into = (select?.intoClause ?? createAs?.into)?.rel;
  if (QUERIES.has(typeOf(node)) && !into) return { kind: 'query', node };
  if (INERT.has(typeOf(node))) return { kind: 'inert' };
  const created = into ?? as(node, 'CreateStmt')?.relation ?? as(node, 'ViewStmt')?.view;
  const isTemporary = created?.relpersistence === 't' || created?.schemaname === 'pg_temp';
  const runs = select
    ? { SelectStmt: { ...select, intoClause: undefined } as typeof select }
    : createAs?.query;
  return { kind: 'schema', temporaryTable: isTemporary ? created.relname : undefined, runs };
}

function transactionCommand(statement: TransactionStmt): Command {
  const { kind, savepoint_name: name = '', chain = false, options } = statement;
  switch (kind) {
    case 'TRANS_STMT_BEGIN':
    case 'TRANS_STMT_START':
      return { kind: 'begin', isolation: isolationAmong(options) };
    case 'TRANS_STMT_COMMIT':
    case 'TRANS_STMT_PREPARE':
      return { kind: 'commit', chains: chain };
    case 'TRANS_STMT_ROLLBACK':
      return { kind: 'rollback', chains: chain };
    case 'TRANS_STMT_SAVEPOINT':
      return { kind: 'savepoint', name };
    case 'TRANS_STMT_RELEASE':
      return { kind: 'release', name };
    case 'TRANS_STMT_ROLLBACK_TO':
      return { kind: 'rollback-to', name };
    case 'TRANS_STMT_ROLLBACK_PREPARED':
      return { kind: 'inert' };
    default:
      // COMMIT PREPARED finishes a transaction that any process may have prepared, with any statements in it.
      return { kind: 'schema' };
  }
}

function setCommand({ kind, name = '', args = [], is_local: local = false }: VariableSetStmt): Command {
  if (kind === 'VAR_RESET_ALL') return { kind: 'reset-all' };
  if (name === 'TRANSACTION SNAPSHOT') return { kind: 'set', name, value: 'imported', local: true };
  if (kind === 'VAR_SET_MULTI') {
    const setting = name === 'TRANSACTION' ? 'transaction_isolation' : 'default_transaction_isolation';
    return { kind: 'set', name: setting, value: isolationAmong(args), local };
  }
  if (kind === 'VAR_SET_CURRENT') return { kind: 'set', name, value: undefined, local };
  const values = args.map((node) => ('A_Const' in node ? valueOfConstant(node.A_Const) : undefined) ?? node);
  const [first] = values;
  // SET takes a string for the name of one schema, where set_config reads the same text as a list of names.
  const isPlain =
    typeof first === 'string' && (name.toLowerCase() !== 'search_path' || /^[a-z\d_]+$/.test(first));
  const value = values.length === 1 && isPlain ? first : JSON.stringify(values);
  return { kind: 'set', name, value: kind === 'VAR_SET_VALUE' ? value : null, local };
}

/** The level that a list of transaction modes names. The last one counts. */
function isolationAmong(modes: readonly Node[] = []): string | undefined {
  const mode = modes
    .map((node) => as(node, 'DefElem'))
    .findLast((one) => one?.defname === 'transaction_isolation');
  return as(mode?.arg, 'A_Const')?.sval?.sval;
}
