import { walk } from './syntax-tree.ts';

/** What a routine may do to the row when it runs as a `BEFORE` row trigger. */
export interface RowEdits {
  /** The columns that it may set. */
  readonly assigns: readonly string[] | 'all';
  /** Whether it may return `OLD`, so that the row does not get the values that the statement sets. */
  readonly returnsOld?: boolean;
  /** Whether it may return null, which skips the row. */
  readonly returnsNull?: boolean;
}

/** The parser's tree of a PL/pgSQL routine. It leaves out numbers that are zero. */
export interface PlpgsqlRoutine {
  datums?: { PLpgSQL_recfield?: { fieldname?: string; recparentno?: number } }[];
  aliases?: unknown[];
  new_varno?: number;
  old_varno?: number;
}

interface PlpgsqlNode {
  varno?: number;
  dno?: number;
  target?: number;
  retvarno?: number;
  fields?: { varno?: number }[];
  expr?: { PLpgSQL_expr?: { query?: string } };
}

export const ANY_EDITS: RowEdits = { assigns: 'all' };

/** Variables are told apart by their numbers, since an alias or a local variable can have any name. */
export function rowEditsOf(routine: PlpgsqlRoutine): RowEdits {
  const { datums = [], aliases = [], new_varno: newRow = 0, old_varno: oldRow = 0 } = routine;
  const targets: number[] = [];
  const returned = new Set<number>();
  let replacesRow = false;
  let returnsNull = false;

  walk({ ...routine, datums: undefined }, (name, content) => {
    const node = content as PlpgsqlNode;
    const expression = node.expr?.PLpgSQL_expr?.query;
    if (name === 'PLpgSQL_stmt_assign' || name === 'PLpgSQL_stmt_foreach_a') targets.push(node.varno ?? 0);
    if (name === 'PLpgSQL_diag_item') targets.push(node.target ?? 0);
    if (name === 'PLpgSQL_row') targets.push(...(node.fields ?? []).map((field) => field.varno ?? 0));
    if (name === 'PLpgSQL_rec') targets.push(node.dno ?? 0);
    // A procedure can set its arguments.
    if (name === 'PLpgSQL_stmt_call')
      replacesRow ||= aliases.length > 0 || /\b(new|old)\b/i.test(expression ?? '');
    if (name !== 'PLpgSQL_stmt_return') return;
    if (expression === undefined) returned.add(node.retvarno ?? 0);
    else if (expression.trim().toLowerCase() === 'null') returnsNull = true;
    else replacesRow = true;
  });

  const isRow = (number: number): boolean => number === newRow || number === oldRow;
  if (replacesRow || targets.some(isRow) || ![...returned].every(isRow)) return ANY_EDITS;
  const fields = targets.flatMap((number) => datums[number]?.PLpgSQL_recfield ?? []);
  const returnsOld = returned.has(oldRow);
  // In an insert, an edited `OLD` puts nulls in all other columns.
  if (returnsOld && fields.some(({ recparentno = 0 }) => recparentno === oldRow)) return ANY_EDITS;
  return { assigns: fields.flatMap(({ fieldname }) => fieldname ?? []), returnsOld, returnsNull };
}
