import type { Node } from 'libpg-query';
import type { Parser } from './parser.ts';
import { as, walk } from './syntax-tree.ts';

/** What a function, procedure or `DO` block runs. */
export interface RoutineBody {
  readonly statements: readonly Node[];
  /** The columns that it may set when it runs as a `BEFORE` row trigger. */
  readonly assigns: readonly string[] | 'all';
}

interface Datum {
  PLpgSQL_rec?: { refname?: string };
  PLpgSQL_recfield?: { fieldname?: string };
}

interface PlpgsqlNode {
  query?: string;
  parseMode?: number;
  varno?: number;
  target?: number;
  retvarno?: number;
  fields?: { varno?: number }[];
  expr?: { PLpgSQL_expr?: PlpgsqlNode };
}

const DYNAMIC = new Set(['PLpgSQL_stmt_dynexecute', 'PLpgSQL_stmt_dynfors', 'dynquery']);
const ASSIGNMENT_TARGET = /^((?:"[^"]*"|\[[^\]]*\]|[^=:"[])+):?=/;
const SEVERAL_TARGETS = /(\binto\s+(?:strict\s+)?[\w."]+)(?:\s*,\s*[\w."]+)+/gi;
/** PostgreSQL's RawParseMode: a whole statement, and a bare expression. Higher modes are assignments. */
const STATEMENT_MODE = 0;
const EXPRESSION_MODE = 2;

/** Reads the body of a `LANGUAGE sql` routine from its definition. */
export function parseSqlBody(parser: Parser, definition: string): RoutineBody | undefined {
  const create = as(parser.statements(definition)?.[0], 'CreateFunctionStmt');
  const source = create?.options
    ?.map((option) => as(option, 'DefElem'))
    .find((option) => option?.defname === 'as');
  const text = as(as(source?.arg, 'List')?.items?.[0], 'String')?.sval;
  const statements = create?.sql_body
    ? flatten(create.sql_body)
    : text === undefined
      ? undefined
      : parser.statements(text);
  return statements && { statements, assigns: 'all' };
}

function flatten(node: Node): Node[] {
  if ('List' in node) return (node.List.items ?? []).flatMap(flatten);
  return Object.keys(node).length > 0 ? [node] : [];
}

/** Reads a PL/pgSQL routine or `DO` block. Undefined if it builds SQL at run time, or cannot be parsed. */
export function parsePlpgsqlBody(parser: Parser, definition: string): RoutineBody | undefined {
  type Tree = { plpgsql_funcs?: { PLpgSQL_function?: { datums?: Datum[] } }[] } | undefined;
  const exact = parser.plpgsql(definition);
  const tree = exact ?? parser.plpgsql(withoutUserTypes(definition));
  const routine = (tree as Tree)?.plpgsql_funcs?.[0]?.PLpgSQL_function;
  if (!routine) return undefined;

  const sources: string[] = [];
  let isDynamic = false;
  walk(routine, (name, content) => {
    isDynamic ||= DYNAMIC.has(name);
    if (name === 'PLpgSQL_expr') sources.push(asStatement(content as PlpgsqlNode));
  });
  const statements = sources.map((source) => parser.statements(source));
  if (isDynamic || statements.includes(undefined)) return undefined;
  const assigns =
    exact || !/,\s*(new|old)\./i.test(definition.match(SEVERAL_TARGETS)?.join() ?? '')
      ? assignedColumns(routine)
      : 'all';
  return { statements: statements.flatMap((nodes) => nodes ?? []), assigns };
}

/**
 * Without a catalog, the parser knows no fields of a `%ROWTYPE`, and takes every type of the user's for a record,
 * which cannot be one of several targets. Neither bears on the tables that a body reads or writes.
 */
function withoutUserTypes(definition: string): string {
  return definition.replace(/%\s*rowtype\b/gi, '').replace(SEVERAL_TARGETS, '$1');
}

/** Whether a body that could not be followed may run DDL: it names some, or executes text from elsewhere. */
export function mayRunDdl(definition: string | null): boolean {
  const body = definition?.slice(definition.indexOf('\nAS ')) ?? '';
  return /\b(create|alter|drop)\b|\bexecute\b(?!\s*\(?\s*(format\s*\(\s*)?(e?'|\$\w*\$))/i.test(body);
}

function asStatement({ query = '', parseMode = STATEMENT_MODE }: PlpgsqlNode): string {
  if (parseMode === STATEMENT_MODE) return query;
  return `SELECT ${parseMode === EXPRESSION_MODE ? query : query.replace(ASSIGNMENT_TARGET, '$1,')}`;
}

/** Any record's field counts, since `OLD` can be changed and returned too. */
function assignedColumns(routine: { datums?: Datum[] }): RoutineBody['assigns'] {
  const isTriggerRow = (number: number): boolean =>
    /^(new|old)$/.test(routine.datums?.[number]?.PLpgSQL_rec?.refname ?? '');
  const targets: number[] = [];
  let replacesRow = false;

  walk({ ...routine, datums: undefined }, (name, content) => {
    const node = content as PlpgsqlNode;
    if (name === 'PLpgSQL_stmt_assign' || name === 'PLpgSQL_stmt_foreach_a') targets.push(node.varno ?? 0);
    if (name === 'PLpgSQL_diag_item') targets.push(node.target ?? 0);
    if (name === 'PLpgSQL_row') targets.push(...(node.fields ?? []).map((field) => field.varno ?? 0));
    if (name === 'PLpgSQL_rec') replacesRow ||= /^(new|old)$/.test((content as { refname: string }).refname);
    if (name === 'PLpgSQL_stmt_call')
      replacesRow ||= /\b(new|old)\b/i.test(node.expr?.PLpgSQL_expr?.query ?? '');
    if (name === 'PLpgSQL_stmt_return') {
      const returned = node.expr?.PLpgSQL_expr?.query;
      replacesRow ||=
        returned === undefined
          ? !isTriggerRow(node.retvarno ?? 0)
          : !/^(new|old|null)$/i.test(returned.trim());
    }
  });
  if (replacesRow || targets.some(isTriggerRow)) return 'all';
  return targets.flatMap((number) => routine.datums?.[number]?.PLpgSQL_recfield?.fieldname ?? []);
}
