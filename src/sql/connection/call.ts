import type { Commit } from '../../cache/freshness/commit.ts';
import type { Reader } from '../../cache/loading/load-context.ts';
import type { Ask } from '../catalog/read-catalog.ts';
import type { Result } from '../footprint/narrowing/key-values.ts';
import type { Execution } from './execution.ts';

/** What the observer needs of a driver's connection. */
export interface Wire {
  readonly ask: Ask;
  /** Whether the server says that a transaction is open. Undefined while it has yet to answer something. */
  inTransaction(): boolean | undefined;
  /** Whether the server has last said that the transaction has failed. */
  hasFailed(): boolean;
  /** Whether its statements run on another connection, as they do under tools that wrap each test in a transaction. */
  readonly isRedirected: boolean;
  readonly closed: Promise<unknown>;
}

/** One statement on its way to the database. */
export interface Call<Answer = unknown> {
  /** Undefined for a prepared statement that the driver does not know yet. */
  text(): string | undefined;
  readonly parameters: readonly unknown[];
  readonly readers: readonly Reader[];
  /** Whether it was called under the tenant that its readers' keys name. */
  readonly isSameTenant: boolean;
  /** Called before the caller resumes, if the statement cannot be sent at once. */
  detach(): void;
  /** Its values as the driver would send them now. Undefined if its text and values alone would not repeat it. */
  valuesToRepeat(): unknown[] | undefined;
  /** Only if it `needsRows` does its result have them. */
  send: (needsRows: boolean) => Promise<Answer>;
  /** The rows and their count, if the answer has them all. */
  resultOf(answer: Answer): Result | undefined;
}

/** A statement from when it is sent until the cache has drawn its conclusions. */
export interface Flight {
  readonly call: Call;
  readonly execution: Execution;
  /** The checkout that the call was made in. */
  readonly checkout: number;
  /** The ledger's tick when it was sent. */
  readonly sentAt: number;
  /** The `performance.now()` when it was sent, if it has readers. */
  readonly sentOn: number;
  /** Set if it may commit something. */
  readonly commit: Commit | undefined;
  /** Resolves when its caller may resume. */
  readonly done: Promise<void>;
  isAnswered: boolean;
  /** Set, when its turn comes, if it can be sent again for a recheck. */
  repeatable?: Repeatable | undefined;
}

/** All that it takes to send a statement again just as it was. */
export interface Repeatable {
  readonly text: string;
  readonly values: readonly unknown[];
  /** The signature of the connection's settings. */
  readonly settings: string;
}
