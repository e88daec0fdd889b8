/*
 * A pool's result is stored as the text that the server has sent. Each caller gets it parsed anew by pg's own `Result`,
 * under its own row mode and type parsers. So any parser works, whatever it returns, and no two callers share an object.
 */

import type { TextRow } from '../footprint/narrowing/key-values.ts';

interface Field {
  readonly name: string;
  readonly dataTypeID: number;
}

/** A result as it is stored. */
export interface TextResult {
  readonly command: string | null;
  readonly rowCount: number | null;
  readonly oid: number | null;
  readonly fields: readonly Field[];
  readonly rows: readonly TextRow[];
}

interface PgResult {
  command: string | null;
  rowCount: number | null;
  oid: number | null;
  rows: unknown[];
  addFields(fields: Field[]): void;
  parseRow(row: TextRow): unknown;
}

type ResultClass = new (rowMode: unknown, types: unknown) => PgResult;

const asItIs = (text: string): string => text;

/** The part of a query's config that makes pg return a {@link TextResult}. */
export const AS_TEXT = { rowMode: 'array', types: { getTypeParser: (): typeof asItIs => asItIs } };

const SAMPLE: TextResult = {
  command: '',
  rowCount: 1,
  oid: null,
  fields: [{ name: 'a', dataTypeID: 23 }],
  rows: Object.freeze([['7']]),
};

/** Turns the answers of one kind of client into stored results, and back. */
export class TextResults {
  readonly #Result: ResultClass;
  /** pg does not export it, so it is taken from an answer. */
  #Field: (new () => Field) | undefined;

  /** Undefined if the client does not build its results as expected. That of pg-native does not. */
  static of(Client: unknown): TextResults | undefined {
    try {
      const { Query } = Client as { Query: new (text: string) => { _result: { constructor: ResultClass } } };
      const results = new TextResults(new Query('')._result.constructor);
      const types = { getTypeParser: () => Number };
      const rows = [undefined, 'array'].map((rowMode) => results.parse(SAMPLE, rowMode, types).rows);
      return JSON.stringify(rows) === '[[{"a":7}],[[7]]]' ? results : undefined;
    } catch {
      return undefined;
    }
  }

  private constructor(Result: ResultClass) {
    this.#Result = Result;
  }

  /** Whether an answer has shown all that it takes to build a result. */
  get isReady(): boolean {
    return this.#Field !== undefined;
  }

  /** Takes pg's answer to a query that was sent {@link AS_TEXT}. */
  toStored({ command, rowCount, oid, fields, rows }: TextResult): TextResult {
    this.#Field ??= fields[0]?.constructor as (new () => Field) | undefined;
    return { command, rowCount, oid, fields: fields.map((field) => ({ ...field })), rows };
  }

  parse(stored: TextResult, rowMode: unknown, types: unknown): PgResult {
    const result = new this.#Result(rowMode, types);
    const { fields, rows } = stored;
    const Field = this.#Field ?? Object;
    const ownFields: Field[] = [];
    for (const field of fields) ownFields.push(Object.assign(new Field(), field));
    result.addFields(ownFields);
    // Rows that are not frozen were not stored. Each gives way to its parsed form, so that a huge result is not held twice.
    const parsed: unknown[] = Object.isFrozen(rows) ? result.rows : (rows as TextRow[]);
    for (let index = 0; index < rows.length; index++) parsed[index] = result.parseRow(rows[index]!);
    result.rows = parsed;
    result.command = stored.command;
    result.rowCount = stored.rowCount;
    result.oid = stored.oid;
    return result;
  }
}
