import type { Node, RangeVar } from 'libpg-query';
import type { Relation } from '../../catalog/relations/relation.ts';
import { slotNumberOf } from '../../parsing/operand.ts';
import { as, findAll } from '../../parsing/syntax-tree.ts';
import { literalHoldsClockWord } from '../clock/clock-words.ts';
import { textValuesOf } from '../clock/text-values.ts';
import { partsOfStatement } from '../syntax/statement-parts.ts';
import type { Analysis, NameScope } from './analysis.ts';

/**
 * Notes the values of a statement that PostgreSQL may read as the current time. Any value with a word such as
 * `today` in it counts, unless its place proves that it stays text.
 */
export function followClockValues(analysis: Analysis, statement: Node, scope: NameScope): void {
  const { footprint } = analysis;
  if (footprint.uncacheable) return;
  const constants = findAll(statement, 'A_Const');
  const suspects = constants.filter(({ sval }) => literalHoldsClockWord(sval?.sval));
  const hasInputs = scope.form === 'numbered' || scope.form === 'verbatim';
  if (!hasInputs && suspects.length === 0) return;

  const { selects, relations } = partsOfStatement(statement, scope.localNames ?? []);
  const named = new Set(relations);
  const lookup = (source: RangeVar): Relation | undefined => {
    const [relation, other] = named.has(source) ? analysis.resolve(source, scope) : [];
    return other ? undefined : relation;
  };
  const outermost = scope.form && as(statement, 'SelectStmt');
  const texts = new Set(selects.flatMap((select) => textValuesOf(select, select === outermost, lookup)));
  if (suspects.some((constant) => !texts.has(constant))) footprint.readsClock = true;
  if (!hasInputs) return;

  for (const constant of scope.form === 'numbered' ? constants : []) {
    if (constant.sval && texts.has(constant)) footprint.textLiterals.add(slotNumberOf(constant) - 1);
  }
  const parameters = findAll(statement, 'ParamRef');
  for (const { number = 0 } of parameters) footprint.textParameters.add(number - 1);
  for (const parameter of parameters) {
    if (!texts.has(parameter)) footprint.textParameters.delete((parameter.number ?? 0) - 1);
  }
}
