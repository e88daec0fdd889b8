import { checkOptions, optional, parseNames } from '../options/checks.ts';
import { dependenciesOf, regionDependency, tableDependency, tagDependency } from './dependency.ts';
import type { Engine } from './engine.ts';

/** What `invalidate` evicts: every entry that matches any of the names. */
export interface Invalidation {
  regions?: readonly string[];
  tags?: readonly string[];
  /** Tables and views by their names in the database, in whichever schema. */
  tables?: readonly string[];
}

/** Checks and carries out a manual invalidation. */
export async function invalidateNamed(engine: Engine, what: Invalidation): Promise<void> {
  const options = checkOptions('invalidate(what)', what, ['regions', 'tags', 'tables']);
  const names = (field: keyof Invalidation): string[] => optional(field, options[field], parseNames) ?? [];
  const tables = names('tables').flatMap((name) => {
    const bare = name.replaceAll('"', '').split('.').at(-1)?.trim() ?? name;
    return [name, bare, ...(engine.database?.tablesBehind(bare) ?? [])];
  });
  const changes = [
    ...names('regions').map(regionDependency),
    ...names('tags').map(tagDependency),
    ...tables.map(tableDependency),
  ];
  await engine.invalidate(dependenciesOf(changes), 'manual');
}
