import type { ReadonlyDependencies } from '../../cache/freshness/dependency.ts';
import type { Result } from '../footprint/narrowing/key-values.ts';
import type { Execution } from './execution.ts';

/** What the driver has answered. */
export type Outcome = { readonly result: Result | undefined } | { readonly error: unknown };

/** How a statement ended. */
export interface Ending {
  readonly kind: EndingKind;
  /** What it has changed, or may have. */
  readonly changes: ReadonlyDependencies;
  /** Whether a transaction is open now, if the server has said. */
  readonly isOpen: boolean | undefined;
}

export type EndingKind =
  | 'succeeded'
  /** It has ended a transaction, and nothing was committed. */
  | 'rolled-back'
  /** It had no effect. */
  | 'refused'
  /** It is over, and any part of it may have taken effect. */
  | 'failed'
  /** The server may still be running it, or may never have got it. */
  | 'unanswered';

/** The classes of error after which the server itself may not know whether it has committed. */
const UNCERTAIN_CODES = /^(08|57P|58|XX|40003)/;
const SYNTAX_ERROR = '42601';
const CONFLICTS = ['23505', '23P01'];

interface ServerError {
  readonly severity?: unknown;
  readonly code?: unknown;
  /** Set if the error arose inside a function. */
  readonly where?: unknown;
}

export function endingKindOf(execution: Execution, outcome: Outcome): EndingKind {
  if ('result' in outcome) {
    const isFailedCommit = execution.is('commit') && outcome.result?.command === 'ROLLBACK';
    return execution.is('rollback') || isFailedCommit ? 'rolled-back' : 'succeeded';
  }
  const { severity, code, where } = Object(outcome.error) as ServerError;
  if (severity === undefined || typeof code !== 'string' || UNCERTAIN_CODES.test(code)) return 'unanswered';
  // The server parses the whole text before it runs any of it.
  if (execution.isRejected && code === SYNTAX_ERROR && where === undefined) return 'refused';
  if (execution.commands.length > 1 || execution.footprint.commitsInside) return 'failed';
  // The errors of a COMMIT that mean it has not even begun, such as `AND CHAIN` without a transaction, are of class 25.
  return execution.is('commit') && !code.startsWith('25') ? 'rolled-back' : 'refused';
}

/** Whether the server is about to close the connection. */
export function isTermination(outcome: Outcome): boolean {
  return 'error' in outcome && String((Object(outcome.error) as ServerError).code).startsWith('57P');
}

/** Whether a row that the statement wanted to write is there already. */
export function isConflict(outcome: Outcome): boolean {
  return 'error' in outcome && CONFLICTS.includes((Object(outcome.error) as ServerError).code as string);
}
