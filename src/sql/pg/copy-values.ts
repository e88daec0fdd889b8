/*
 * pg turns a parameter into text only when it sends the statement, and an object can shape that text in many ways: by
 * `toPostgres`, by `toJSON`, or by the getters of a subclass of `Date`. So the cache never copies or keys such an object.
 * It has pg's own `prepareValue` make the text at once, and then keys and sends that text.
 */

/** A deeper array is left to pg as a whole. A cycle ends here too. */
const MAX_DEPTH = 8;

type Plain = string | number | bigint | boolean | symbol | null | undefined | readonly Plain[];

/** pg's `prepareValue`, which gives text, bytes or null. */
type PrepareValue = (value: unknown) => unknown;

interface PgQuery {
  values: unknown[] | undefined;
  submit(connection: unknown): unknown;
}

const preparersByClient = new WeakMap<object, PrepareValue | undefined>();

/** Copies a statement's list of values, and the arrays in it. The cache reads them again when the answer comes. */
export function copyArrays(values: readonly unknown[]): unknown[] {
  const copy: unknown[] = [];
  for (const value of values) {
    if (isPlainArray(value, 0)) copy.push(copyArrays(value));
    else copy.push(Array.isArray(value) ? value.slice() : value);
  }
  return copy;
}

/** Whether every value is a primitive or an array of primitives, which stands for its text as it is. */
export function arePlain(values: readonly unknown[], depth = 0): boolean {
  for (const value of values) if (isObject(value) && !isPlainArray(value, depth)) return false;
  return true;
}

/**
 * Replaces the objects in a copy of the values by what a `Client` of that class would send for them now. They stay if the
 * class does not show how it prepares values.
 */
export function detachObjects(values: unknown[], Client: object): void {
  for (const [index, value] of values.entries()) {
    if (!isObject(value) || isPlainArray(value, 0)) continue;
    const prepare = preparerOf(Client);
    if (prepare) values[index] = prepared(value, prepare);
  }
}

function isObject(value: unknown): boolean {
  return typeof value === 'object' ? value !== null : typeof value === 'function';
}

function isPlainArray(value: unknown, depth: number): value is readonly Plain[] {
  return Array.isArray(value) && depth < MAX_DEPTH && arePlain(value, depth + 1);
}

function prepared(value: unknown, prepare: PrepareValue): unknown {
  try {
    const sent = prepare(value) ?? null;
    // The bytes are still the caller's.
    return Buffer.isBuffer(sent) ? Buffer.from(sent) : sent;
  } catch (error) {
    // pg meets the error when it sends the statement, and reports it in its own way.
    return {
      toPostgres(): never {
        throw error;
      },
    };
  }
}

function preparerOf(Client: object): PrepareValue | undefined {
  if (!preparersByClient.has(Client)) preparersByClient.set(Client, createPreparer(Client));
  return preparersByClient.get(Client);
}

/**
 * `pg` cannot be imported here, Neon's client has a copy of its own, and an application may replace `prepareValue` at any
 * time. So each value goes through a query of the client's class, which is submitted to a stand-in for a connection.
 */
function createPreparer(Client: object): PrepareValue | undefined {
  const ignore = (): void => undefined;
  let result: PrepareValue = ignore;
  const connection = {
    parsedStatements: {},
    submittedNamedStatements: {},
    stream: {},
    parse: ignore,
    bind({ valueMapper }: { valueMapper: PrepareValue }): void {
      result = valueMapper;
    },
    describe: ignore,
    execute: ignore,
    sync: ignore,
    // The query of pg-native passes on values that it has prepared.
    native: {
      query(_: string, [sent]: unknown[]): void {
        result = () => sent;
      },
    },
  };
  try {
    const query = new (Client as { Query: new (text: string) => PgQuery }).Query('select $1');
    const prepare: PrepareValue = (value) => {
      query.values = [value];
      query.submit(connection);
      query.values = undefined;
      return result(value);
    };
    return prepare('text') === 'text' ? prepare : undefined;
  } catch {
    return undefined;
  }
}
