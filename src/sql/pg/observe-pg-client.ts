import type { EventEmitter } from 'node:events';
import { ObservedConnection } from '../connection/observed-connection.ts';
import type { ObservedPool } from '../connection/observed-pool.ts';
import type { PgClient } from './pg-pool.ts';

type Callback = (error: unknown, result?: unknown) => void;
type Query = (config: unknown, values?: unknown, callback?: unknown) => unknown;

interface QueryConfig {
  text?: unknown;
  values?: unknown;
  name?: string | undefined;
  callback?: unknown;
}

/** A cursor, a copy stream or a `pg.Query`, which speaks the protocol itself. */
interface Submittable extends QueryConfig {
  submit: unknown;
  cursor?: QueryConfig;
  handleReadyForQuery(...args: unknown[]): void;
  handleError(error: Error, ...args: unknown[]): void;
}

const AS_TEXT = { getTypeParser: () => String };

/** Routes every form of `client.query` through an {@link ObservedConnection}. */
export function observePgClient(pool: ObservedPool, client: PgClient): ObservedConnection {
  const send = (client.query as Query).bind(client);
  const preparedTexts = new Map<string, unknown>();
  let status: string | undefined;
  (client as { connection?: EventEmitter }).connection?.prependListener?.(
    'readyForQuery',
    (message: { status: string }) => {
      status = message.status;
    },
  );

  const connection = new ObservedConnection(pool, {
    inTransaction: () => (status === undefined ? undefined : status !== 'I'),
    async ask(text) {
      const results = [await send({ text, rowMode: 'array', types: AS_TEXT })].flat() as {
        rows: string[][];
      }[];
      return results.at(-1)?.rows[0]?.[0] ?? '';
    },
  });

  const run = <Answer>({ text, values }: QueryConfig, start: () => Promise<Answer>): Promise<Answer> =>
    connection.run({
      // Text that cannot be parsed stands in for a statement that is not known.
      sql: typeof text === 'string' ? text : '?',
      parameters: Array.isArray(values) ? values : [],
      readers: pool.side.currentReaders(),
      send: start,
    });

  const query: Query = (config, values, callback) => {
    if (!pool.engine.active || config === null || config === undefined) return send(config, values, callback);
    if (typeof (config as Submittable).submit === 'function') {
      const submittable = config as Submittable;
      observeSubmittable(
        submittable,
        (start) => run(submittable.cursor ?? submittable, start),
        () => send(config, values, callback),
      );
      return submittable;
    }

    // The statement may be sent later than now, and the caller is free to reuse its objects.
    const given: QueryConfig = typeof config === 'string' ? { text: config } : config;
    const parameters = typeof values === 'function' ? given.values : (values ?? given.values);
    const { text, name } = given;
    const copied = Array.isArray(parameters) ? [...(parameters as unknown[])] : parameters;
    if (name && text) preparedTexts.set(name, text);

    // Text stays text, since pg takes long to copy a config object.
    const own =
      typeof config === 'string' ? config : { ...given, text, name, values: copied, callback: undefined };
    const answer = run(
      { text: text || !name ? text : preparedTexts.get(name), values: copied },
      async () => await send(own, copied),
    );
    const done = [callback, values, given.callback].find((candidate) => typeof candidate === 'function') as
      Callback | undefined;
    if (!done) return answer;
    // Outside the promise, so that a callback which throws is an uncaught exception, as it is with pg alone.
    answer.then(
      (result) => queueMicrotask(() => done(null, result)),
      (error: unknown) => queueMicrotask(() => done(error)),
    );
    return undefined;
  };
  client.query = query;
  return connection;
}

/** The submittable hears that it has ended only after the cache has, since it then resumes its caller. */
function observeSubmittable(
  submittable: Submittable,
  run: (start: () => Promise<void>) => Promise<void>,
  submit: () => void,
): void {
  const handleReady = submittable.handleReadyForQuery.bind(submittable);
  const handleError = submittable.handleError.bind(submittable);
  let passOn = (): void => undefined;
  const start = (): Promise<void> =>
    new Promise((resolve, reject) => {
      submittable.handleReadyForQuery = (...args) => {
        passOn = () => handleReady(...args);
        resolve();
      };
      submittable.handleError = (error, ...args) => {
        // At once: a cursor has to answer the server before anything else can be sent.
        handleError(error, ...args);
        reject(error);
      };
      submit();
    });
  const finish = (): void => {
    Object.assign(submittable, { handleReadyForQuery: handleReady, handleError });
    queueMicrotask(passOn);
  };
  run(start).then(finish, finish);
}
