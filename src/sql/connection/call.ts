import type { Reader } from '../../cache/loading/load-context.ts';
import type { Ask } from '../catalog/read-catalog.ts';
import type { Result } from '../footprint/narrowing/key-values.ts';

/** What the observer needs of a driver's connection. */
export interface Wire {
  readonly ask: Ask;
  /** Whether the server says that a transaction is open. Undefined while it has yet to answer something. */
  inTransaction(): boolean | undefined;
  /** Whether the server has last said that the transaction has failed. */
  hasFailed(): boolean;
}

/** One statement on its way to the database. */
export interface Call<Answer = unknown> {
  /** Undefined for a prepared statement that the driver does not know yet. */
  text(): string | undefined;
  readonly parameters: readonly unknown[];
  readonly readers: readonly Reader[];
  /** Called before the caller resumes, if the statement cannot be sent at once. */
  detach(): void;
  /** Only if it `needsRows` does its result have them. */
  send: (needsRows: boolean) => Promise<Answer>;
  /** The rows and their count, if the answer has them all. */
  resultOf(answer: Answer): Result | undefined;
}
