import type { A_Expr, Node, ParamRef, SelectStmt } from 'libpg-query';
import { type KeyType, keyTypeOf } from '../../catalog/relations/key-type.ts';
import { as, findAll, namesOf, walk } from '../../parsing/syntax-tree.ts';
import { FromClause, type TableLookup } from '../narrowing/from-clause.ts';
import { resolve, type Scopes } from '../narrowing/sources.ts';
import { columnNamesOf, modificationOf, selectOfTargets } from '../syntax/modification.ts';
import { partsOfStatement } from '../syntax/statement-parts.ts';

/** The type that one mention of a parameter asks for. */
interface Use {
  readonly type: KeyType | 'other';
  /** Whether a value of another type would be converted there, as by a cast or an assignment. */
  readonly converts: boolean;
}

type Uses = Map<ParamRef | undefined, Use>;

const COMPARISONS = new Set(['=', '<>', '<', '<=', '>', '>=']);

/**
 * The indexes of the parameters whose text does not say which key they stand for. A parameter has one type, which any of its
 * mentions may decide: `update t set name = $1 where id = $1` reads '007' as a number, and stores '7'.
 */
export function mixedParametersOf(statement: Node, tableOf: TableLookup): number[] {
  const mentions = new Map<number, ParamRef[]>();
  for (const mention of findAll(statement, 'ParamRef')) {
    const index = (mention.number ?? 0) - 1;
    if (!mentions.get(index)?.push(mention)) mentions.set(index, [mention]);
  }
  const repeated = [...mentions].filter(([, all]) => all.length > 1);
  if (repeated.length === 0) return [];
  const uses = usesIn(statement, tableOf);
  return repeated.filter(([, all]) => mayDiffer(all.map((one) => uses.get(one)))).map(([index]) => index);
}

/** A mention of unknown type does no harm among plain comparisons, since PostgreSQL refuses to compare a number with text. */
function mayDiffer(uses: readonly (Use | undefined)[]): boolean {
  const known = uses.filter((use) => use !== undefined);
  if (known.some(({ type }) => type !== known[0]?.type)) return true;
  return known.length < uses.length && known.some(({ converts }) => converts);
}

function usesIn(statement: Node, tableOf: TableLookup): Uses {
  const { selects, modifications, relations } = partsOfStatement(statement, []);
  const tables = new Set([...relations, ...modifications.map((node) => modificationOf(node).target)]);
  const lookup: TableLookup = (source) => (tables.has(source) ? tableOf(source) : undefined);
  const uses: Uses = new Map();
  for (const { arg, typeName } of findAll(statement, 'TypeCast')) {
    const type = keyTypeOf(namesOf(typeName?.names).at(-1) ?? null) ?? 'other';
    uses.set(as(arg, 'ParamRef'), { type, converts: true });
  }
  for (const node of modifications) noteAssignments(uses, node, lookup);
  for (const select of [...selects, ...modifications.map(selectOfTargets)])
    noteConditions(uses, select, lookup);
  return uses;
}

function noteAssignments(uses: Uses, node: Node, lookup: TableLookup): void {
  const { target, actions } = modificationOf(node);
  const columns = lookup(target)?.columns;
  const note = (targets: readonly Node[], values: readonly (Node | undefined)[]): void => {
    for (const [index, name] of columnNamesOf(targets).entries())
      uses.set(as(values[index], 'ParamRef'), {
        type: columns?.get(name)?.keyType ?? 'other',
        converts: true,
      });
  };
  for (const { assignments } of actions) {
    const values = assignments.map((assignment) => as(assignment, 'ResTarget')?.val);
    note(assignments, values);
  }
  const { cols = [], selectStmt } = as(node, 'InsertStmt') ?? {};
  const rows = as(selectStmt, 'SelectStmt')?.valuesLists ?? [];
  for (const row of rows) note(cols, as(row, 'List')?.items ?? []);
}

function noteConditions(uses: Uses, select: SelectStmt, lookup: TableLookup): void {
  for (const { expression, scopes } of new FromClause(select, { lookup, outer: [] }).conditions) {
    walk([expression], (name, content) => {
      const { name: operator, lexpr, rexpr } = content as A_Expr;
      if (name === 'A_Expr' && COMPARISONS.has(namesOf(operator).join())) {
        noteComparison(uses, lexpr, as(rexpr, 'List')?.items ?? [rexpr], scopes);
        noteComparison(uses, rexpr, [lexpr], scopes);
      }
      return name !== 'SelectStmt';
    });
  }
}

function noteComparison(
  uses: Uses,
  column: Node | undefined,
  values: (Node | undefined)[],
  scopes: Scopes,
): void {
  const name = namesOf(as(column, 'ColumnRef')?.fields).at(-1) ?? '';
  const namesakes = scopes.flat().flatMap(({ relation }) => relation?.columns.get(name) ?? []);
  const type =
    resolve(column, scopes)?.column.keyType ?? (namesakes.some(({ keyType }) => !keyType) && 'other');
  if (type) for (const value of values) uses.set(as(value, 'ParamRef'), { type, converts: false });
}
