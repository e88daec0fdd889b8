import { addDependency, DATABASE, SCHEMA } from '../../cache/freshness/dependency.ts';
import { settingChangedByName } from '../catalog/routines/known-functions.ts';
import { operandOf } from '../parsing/operand.ts';
import type { Statement } from '../parsing/statement.ts';
import { findAll, namesOf } from '../parsing/syntax-tree.ts';
import { lastingChangeOf } from './calls/setting-calls.ts';
import { Footprint } from './footprint.ts';

/** The footprint of a statement for which there is no catalog. */
export function worstCaseFootprint(
  { commands, form, names = new Set() }: Statement,
  reason: 'catalog-unavailable' | 'not-understood',
  isKnownToRead = false,
): Footprint {
  const footprint = new Footprint();
  const has = (kind: string): boolean => commands.some((command) => command.kind === kind);
  if (has('query') || has('unknown') || has('schema')) {
    footprint.refuse(has('query') ? reason : 'not-understood');
    footprint.commitsInside = true;
    if (!isKnownToRead) addDependency(footprint.writes, DATABASE);
  }
  const calls = commands.flatMap((command) =>
    command.kind === 'query' ? findAll(command.node, 'FuncCall') : [],
  );
  for (const call of calls.filter(({ funcname }) => namesOf(funcname).at(-1) === 'set_config')) {
    const [name, , local] = (call.args ?? []).map((argument) => operandOf(argument, form));
    footprint.settings.push({ name, value: undefined, local });
  }
  for (const name of [...calls.map(({ funcname }) => namesOf(funcname).at(-1)), ...names]) {
    const setting = settingChangedByName(name);
    if (setting) footprint.settings.push(lastingChangeOf(setting));
  }
  if (has('schema')) addDependency(footprint.writes, SCHEMA);
  return footprint;
}
