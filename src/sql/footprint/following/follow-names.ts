import { FULL_MASK } from '../../../cache/freshness/dependency.ts';
import type { Analysis, NameScope } from './analysis.ts';
import { followRead } from './follow-read.ts';
import { followConversions, followFunction } from './follow-routine.ts';

/** Follows a read that could not be parsed: each name counts as every relation, function, operator and type that has it. */
export function followNames(analysis: Analysis, names: ReadonlySet<string>, { path, user }: NameScope): void {
  const { footprint, conversions } = analysis;
  const { catalog } = analysis.environment;
  const { routines } = catalog;
  const scope = { path, user };
  footprint.refuse('not-understood');
  // A keyword cannot be told from a function that is newer than the catalog, so the catalog is checked first.
  footprint.namesUnknown = true;
  for (const name of names) {
    for (const relation of catalog.findRelations(undefined, name, undefined)) {
      conversions.see([...relation.columns.values()].map(({ typeId }) => typeId));
      followRead(analysis, relation, FULL_MASK, scope);
    }
  }
  for (const name of names) {
    const functions = routines.findFunctions(undefined, name, undefined);
    const operators = routines.findOperators(undefined, name, undefined);
    const types = routines.types.find(undefined, name, undefined).map(({ id }) => id);
    for (const { id } of functions) followFunction(analysis, id, scope);
    for (const { routine } of operators) followFunction(analysis, routine, scope);
    for (const { parameters } of [...functions, ...operators])
      conversions.convert(undefined, parameters, 'i');
    conversions.convert(undefined, types, 'e');
  }
  followConversions(analysis, scope);
}
