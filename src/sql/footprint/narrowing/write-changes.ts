import type { Dependencies } from '../../../cache/freshness/dependency.ts';
import type { Column, Key, Relation } from '../../catalog/relations/relation.ts';
import type { Inputs } from '../../parsing/operand.ts';
import type { Cascade } from './cascades.ts';
import {
  type ColumnValues,
  combineValues,
  type Result,
  returnedKeys,
  returnedValues,
  valuesOf,
} from './key-values.ts';
import type { NewRows } from './new-rows.ts';
import { changeRows } from './row-names.ts';
import type { RowWrite } from './row-write.ts';
import { includes } from './written-columns.ts';

/** Adds the changes of one execution. Without its `result` they are wider. It tells `newRows` of the rows that it has inserted. */
export function changeRowWrite(
  target: Dependencies,
  write: RowWrite,
  inputs: Inputs,
  result: Result | undefined,
  newRows?: NewRows,
): void {
  if (result?.rowCount === 0 && write.countsRows) return;
  const { relation } = write;
  const returning = write.returnsRows && result?.fields?.length ? result : undefined;
  const returned: ColumnValues = ({ name }) => {
    const column = relation.columns.get(name);
    return returning && column && returnedValues(returning, relation, column);
  };

  for (const { operation, changed, before, after, cascades = [] } of write.steps) {
    const isKept = ({ name }: Column): boolean => operation === 'delete' || !includes(changed, name);
    const had: ColumnValues = (column) =>
      (isKept(column) ? returned(column) : undefined) ?? valuesOf(before.get(column.name), inputs);
    const has: ColumnValues = (column) =>
      returned(column) ?? (isKept(column) ? had(column) : valuesOf(after.get(column.name), inputs));

    for (const cascade of cascades)
      changeChildren(target, cascade, relation, { had, has: operation === 'delete' ? had : has });

    for (const table of write.tables) {
      // Whole returned rows pair up the values of a composite key, where single columns would give every combination.
      const exact = (key: Key): string[] | undefined =>
        returning && table === relation && key.columns.length > 1
          ? returnedKeys(returning, relation, key)
          : undefined;
      changeRows(target, table, {
        operation,
        columns: table.maskOf(changed),
        before: (key) => (key.columns.every(isKept) ? exact(key) : undefined) ?? combineValues(key, had),
        after: (key) => exact(key) ?? combineValues(key, has),
        underNewParents: operation === 'insert' ? (newRows?.newParentsOf(table, has) ?? 0) : 0,
      });
      // An upsert may have found its row there, and a conflict or a trigger may have skipped one.
      if (operation === 'insert' && write.steps.length === 1)
        newRows?.add(table, (column) => (has(column)?.length === result?.rowCount ? has(column) : undefined));
    }
  }
}

/** A child that stays has its parent's last key afterwards, or null, which is in no list. */
function changeChildren(
  target: Dependencies,
  { reference, operation, computed }: Cascade,
  parent: Relation,
  parents: { had: ColumnValues; has: ColumnValues },
): void {
  const { from, columns, targetColumns, setsDefault } = reference;
  const referred = ({ name }: Column, values: ColumnValues): readonly unknown[] | undefined => {
    const column = parent.columns.get(targetColumns[columns.indexOf(name)] ?? '');
    return column && values(column);
  };
  const had: ColumnValues = (column) => referred(column, parents.had);
  const has: ColumnValues = (column) =>
    setsDefault || includes(computed, column.name) ? undefined : referred(column, parents.has);
  changeRows(target, from, {
    operation,
    columns: from.maskOf(columns) | from.maskOf(computed),
    before: (key) => combineValues(key, had),
    after: (key) => combineValues(key, has),
  });
}
