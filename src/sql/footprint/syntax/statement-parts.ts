import type { Node, RangeVar, SelectStmt, WithClause } from 'libpg-query';
import { as, type NodeOf, walk } from '../../parsing/syntax-tree.ts';

/** Everything that one statement names, before any name is looked up. */
export interface StatementParts {
  /** The relations that it reads. Common table expressions are not among them. */
  readonly relations: RangeVar[];
  readonly selects: SelectStmt[];
  /** Its `INSERT`, `UPDATE`, `DELETE` and `MERGE` parts. */
  readonly modifications: Node[];
  readonly calls: NodeOf<'FuncCall'>[];
  locks: boolean;
  isVolatile: boolean;
  readsClock: boolean;
  identifiesTenant: boolean;
}

const MODIFICATIONS = new Set(['InsertStmt', 'UpdateStmt', 'DeleteStmt', 'MergeStmt']);

/** Collects the parts of a statement, in which `localNames` are not tables. */
export function partsOfStatement(statement: Node, localNames: readonly string[]): StatementParts {
  const parts: StatementParts = {
    relations: [],
    selects: [],
    modifications: [],
    calls: [],
    locks: false,
    isVolatile: false,
    readsClock: false,
    identifiesTenant: false,
  };
  visitTree(parts, statement, localNames);
  return parts;
}

function visitTree(parts: StatementParts, tree: unknown, localNames: readonly string[]): void {
  walk(tree, (name, content) => {
    if (name !== 'SelectStmt' && !MODIFICATIONS.has(name))
      return note(parts, { [name]: content } as Node, localNames);
    if (name === 'SelectStmt') parts.selects.push(content as SelectStmt);
    else parts.modifications.push({ [name]: content } as Node);

    const { withClause, lockingClause, larg, rarg, ...rest } = content as SelectStmt;
    const visible = visitCommonTables(parts, withClause, localNames);
    parts.locks ||= lockingClause !== undefined;
    visitTree(parts, [rest, { SelectStmt: larg }, { SelectStmt: rarg }], visible);
    return false;
  });
}

/** Without `RECURSIVE`, an expression sees only those before it, and its own name still means the table. */
function visitCommonTables(
  parts: StatementParts,
  clause: WithClause | undefined,
  outer: readonly string[],
): string[] {
  const expressions = (clause?.ctes ?? []).map((node) => as(node, 'CommonTableExpr'));
  const names = expressions.map((expression) => expression?.ctename ?? '');
  expressions.forEach((expression, index) => {
    visitTree(parts, expression, [...outer, ...(clause?.recursive ? names : names.slice(0, index))]);
  });
  return [...outer, ...names];
}

function note(parts: StatementParts, node: Node, localNames: readonly string[]): void {
  if ('RangeVar' in node) {
    const { schemaname, relname = '' } = node.RangeVar;
    if (schemaname !== undefined || !localNames.includes(relname)) parts.relations.push(node.RangeVar);
  } else if ('FuncCall' in node) {
    parts.calls.push(node.FuncCall);
  } else if ('CallStmt' in node && node.CallStmt.funccall) {
    parts.calls.push(node.CallStmt.funccall);
  } else if ('SQLValueFunction' in node) {
    if (/DATE|TIME/.test(node.SQLValueFunction.op ?? '')) parts.readsClock = true;
    else parts.identifiesTenant = true;
  } else if ('RangeTableSample' in node) {
    parts.isVolatile = true;
  }
}
