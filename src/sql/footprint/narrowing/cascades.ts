import { compareExactly, type Reference, type Relation } from '../../catalog/relations/relation.ts';
import type { Definitions } from '../syntax/read-routine.ts';
import { type ColumnSet, computedColumns, includes } from './written-columns.ts';

/**
 * What a foreign key does to the children of the rows that a statement deletes or gives another key. PostgreSQL runs
 * `delete from child where parent_id = $1` or the like for each row, so the parents' keys name the children's lists.
 *
 * Nothing else is known of the children. What follows from their change, by a trigger or a further foreign key,
 * therefore counts for all rows.
 */
export interface Cascade {
  readonly reference: Reference;
  readonly operation: 'delete' | 'update';
  /** The children's columns that triggers and generation expressions may set. */
  readonly computed: ColumnSet;
}

/** The cascades of a delete, or of an update of the `changed` columns, whose rows the parents' keys tell. */
export function cascadesOf(
  definitions: Definitions,
  parent: Relation,
  cause: 'delete' | 'update',
  changed: ColumnSet,
): Cascade[] {
  if (!isPlainTable(parent)) return [];
  return parent.references.flatMap((reference) => {
    const { from, columns, targetColumns, onDelete, onUpdate } = reference;
    const changesKey = targetColumns.some((name) => includes(changed, name));
    const operation = cause === 'delete' ? onDelete : changesKey && onUpdate;
    if (!operation || !isPlainTable(from) || !matchesBySpelling(reference, parent)) return [];
    const computed = computedColumns(definitions, from, { operation, columns: new Set(columns) });
    return { reference, operation, computed };
  });
}

/** A rule rewrites a cascade's statement too, and a row that moves between partitions is deleted and inserted. */
function isPlainTable({ kind, parents, inherits, rules }: Relation): boolean {
  return kind === 'table' && parents.length === 0 && !inherits && rules.length === 0;
}

/** A foreign key compares as the parent's index does, for which a child's 'a' may refer to 'A'. */
function matchesBySpelling({ from, columns, targetColumns }: Reference, parent: Relation): boolean {
  return targetColumns.every((name, index) => {
    const target = parent.columns.get(name);
    const column = from.columns.get(columns[index] ?? '');
    return (
      target?.keyType && column && compareExactly(column, target) && !parent.looselyUnique.includes(name)
    );
  });
}
