import { AsyncResource } from 'node:async_hooks';
import type { CatalogKeeper } from '../catalog/catalog-keeper.ts';
import type { Call } from '../connection/call.ts';
import { ObservedConnection } from '../connection/observed-connection.ts';
import type { ObservedPool } from '../connection/observed-pool.ts';
import { askThrough } from './ask.ts';
import { copyArrays, detachObjects } from './copy-values.ts';
import { type Callback, deliver } from './deliver.ts';
import { observeSubmittable, type Submittable, type Submitted } from './observe-submittable.ts';
import { type ClientInternals, originalMethod, type Query } from './pg-pool.ts';
import { KeyRows, resultOf, ResultTap } from './result-tap.ts';

type Config = Record<string, unknown>;

/** What pg reads of a config. They are copied by name, since a query builder may have them as getters. */
const CONFIG_FIELDS = [
  'text',
  'name',
  'rows',
  'types',
  'queryMode',
  'binary',
  'portal',
  'rowMode',
  'query_timeout',
];

/** A client when the cache first sees it: as it was opened, with whatever has been set on it, or in somebody's hands. */
export type Arrival = 'plain' | 'used' | 'in-use';

/** Routes every form of `client.query` through an {@link ObservedConnection}. */
export function observePgClient(
  pool: ObservedPool,
  catalogs: CatalogKeeper,
  client: ClientInternals,
  arrival: Arrival,
): ObservedConnection {
  const send = originalMethod(client, 'query');
  const tap = new ResultTap(client.connection, () => new KeyRows(pool.host.keepsRecipes));
  let status = client.getTransactionStatus?.() ?? undefined;
  const inTransaction = (): boolean | undefined =>
    status !== undefined && client.readyForQuery === true ? status !== 'I' : undefined;
  const wire = {
    ask: askThrough(send),
    inTransaction,
    hasFailed: () => status === 'E',
    isRedirected: client._connected === false,
    closed: new Promise((resolve) => client.once('end', resolve)),
  };
  const connection = new ObservedConnection(pool, catalogs, wire, arrival === 'plain');
  if (inTransaction() ?? arrival === 'in-use') connection.assumeUnseenWrites();

  pool.noteTimeLimit(client.connectionParameters?.query_timeout);

  client.connection?.prependListener('readyForQuery', (message: { status: string }) => {
    // An older pg does not tell the status until the server next does.
    const isNews = status === undefined && arrival === 'used' && !connection.session.isSeen;
    if (isNews && message.status !== 'I') connection.assumeUnseenWrites();
    status = message.status;
  });
  client.connection?.on('parameterStatus', ({ parameterName }: { parameterName: string }) =>
    connection.session.report(parameterName),
  );
  // After pg's own listener, which has sent the next statement by then if there is one.
  client.connection?.on('readyForQuery', () => connection.reconcile());
  client.once('end', () => connection.close());

  // pg says `drain` when it has nothing left to send, and knows nothing of the statements that are still held.
  const emit = client.emit.bind(client);
  client.emit = (event, ...args: unknown[]) =>
    event === 'drain' && connection.isHoldingStatements ? false : emit(event, ...args);
  const end = client.end.bind(client);
  client.end = (...args) => {
    const grace = connection.leave();
    if (!grace) return end(...args);
    client._ending = true;
    const ending = grace.then(() => end(...args));
    return args[0] ? undefined : ending;
  };

  client.query = (config, values, callback) => {
    if (!pool.host.active) connection.flush();
    if (!pool.host.active || config === null || config === undefined) return send(config, values, callback);
    const { readers, current } = pool.host.context;
    current?.onConnection?.(connection);
    if (typeof (config as Submittable).submit === 'function') {
      const submittable = config as Submittable;
      const text = (): string | undefined => textOf(client, submittable.cursor ?? submittable);
      const submit = (): unknown => send(config, values, callback);
      observeSubmittable(
        submittable,
        client.constructor,
        (call) => connection.run({ ...call, text, readers, isSameTenant: false }),
        submit,
      );
      return submittable;
    }

    const done = callback || (typeof values === 'function' ? values : (config as Config).callback);
    if (done && typeof done !== 'function') return send(config, values, callback);
    const answer = connection.run(callOf(client, send, tap, config, values, readers));
    return deliver(answer, done as Callback | undefined, null);
  };
  return connection;
}

function callOf(
  client: ClientInternals,
  query: Query,
  tap: ResultTap,
  config: unknown,
  valuesArgument: unknown,
  readers: Call['readers'],
): Call {
  const given = (typeof valuesArgument !== 'function' && valuesArgument) || (config as Config).values;
  const parameters = Array.isArray(given) ? copyArrays(given) : [];
  const values = Array.isArray(given) ? parameters : given;
  // Text stays text, since pg takes long to copy a config object.
  const own = typeof config === 'string' ? undefined : copyConfig(config as Config, values);
  const send = (): unknown => query(own ?? config, values);
  const call: Call = {
    // A list of `types` declares those of the parameters, so that '007' may be stored as '7'. An object names no row.
    parameters: Array.isArray(own?.types) ? parameters.map((value) => ({ value })) : parameters,
    readers,
    isSameTenant: readers.every(({ record }) => !record.terms.namesTenant || record.isSameTenant()),
    text: () => (own ? textOf(client, own) : (config as string)),
    send: async (needsRows) => await (needsRows ? tap.during(send) : send()),
    valuesToRepeat() {
      if (Array.isArray(own?.types)) return undefined;
      const copy = copyArrays(parameters);
      detachObjects(copy, client.constructor);
      return copy;
    },
    detach() {
      detachObjects(parameters, client.constructor);
      call.send = AsyncResource.bind(call.send);
    },
    // With `rows`, the count is that of the last batch alone.
    resultOf: (answer) => (own?.rows ? undefined : resultOf(answer, tap)),
  };
  return call;
}

/** A copy that has `values` in place of its own, and no callback. */
export function copyConfig(config: Config, values: unknown): Config {
  const copy: Config = { ...config };
  copy.values = values;
  // Only if need be, since pg takes long over each property.
  if (copy.callback) copy.callback = undefined;
  for (const field of CONFIG_FIELDS) if (field in config) copy[field] = config[field];
  return copy;
}

/** A statement that is run by name alone has the text that pg has prepared under that name. */
function textOf(client: ClientInternals, { text, name }: Submitted): string | undefined {
  if (text || typeof name !== 'string') return typeof text === 'string' ? text : undefined;
  const prepared = (client.connection?.parsedStatements ?? client.namedQueries)?.[name];
  return typeof prepared === 'string' ? prepared : undefined;
}
