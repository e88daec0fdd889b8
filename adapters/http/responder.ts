import { LRUCache } from 'lru-cache';
import { CacheError } from '../../src/cache-error.ts';
import type { AdapterHost } from '../../src/cache/adapter-host.ts';
import { DATABASE } from '../../src/cache/freshness/dependency.ts';
import type { BypassReason } from '../../src/cache/insight/bypass-reason.ts';
import type { LoadRecord } from '../../src/cache/loading/load-record.ts';
import type { Region } from '../../src/cache/store/region.ts';
import type { CheckedOptions } from '../../src/options/entry-options.ts';
import type { HeaderReader } from './headers.ts';
import { Recording, type Refusal } from './recording.ts';
import { hasCredentials, reasonToPass, type RequestFacts, requestKey, valuesOf } from './request-key.ts';
import type { StoredResponse, Variant } from './stored-response.ts';

const OPERATION = 'response';
/** The characters that are spent on each kind of note about keys. */
const MAX_NOTED_CHARACTERS = 2 ** 21;

/** A second run that ends in one of these says nothing against the stored response. */
const INCONCLUSIVE: readonly unknown[] = ['head', 'not-modified', 'stream', 'incomplete'] satisfies Refusal[];

/** One request and its response, on one kind of server. */
export interface Exchange extends RequestFacts {
  /** The request's headers, safe from what the handler does to them. */
  copyHeaders(): HeaderReader;
  /** Runs the handler, whose response leaves with those parameters in `Cache-Status`. */
  pass(status: string): void;
  /**
   * Runs the handler, whose response leaves as it comes. It rejects if the handler has failed without one.
   *
   * @param needsBody Whether to keep from the handler that the client has a copy, where the server allows that.
   */
  record(recording: Recording, needsBody: boolean): Promise<StoredResponse | Refusal>;
  replay(stored: StoredResponse): void;
  /** Hands the handler's failure to the server. */
  fail(error: unknown): void;
}

export interface ResponderSettings {
  readonly region: Region;
  readonly entryOptions: CheckedOptions;
  readonly vary: readonly string[];
  readonly user: ((request: unknown) => unknown) | undefined;
}

/** Decides how each request is answered: from a stored response, by its handler, or past the cache. */
export class Responder {
  readonly #host: AdapterHost;
  readonly #settings: ResponderSettings;
  /**
   * Only a response says what it varies by. So the first is stored under the request's key, with its variant, and
   * other variants under longer keys. This remembers the first one's variant, to save the others a look-up.
   */
  readonly #variants = new LRUCache<string, Variant>({
    maxSize: MAX_NOTED_CHARACTERS,
    sizeCalculation: ({ names, values }, key) => 200 + key.length + names.join().length + values.length,
  });
  /**
   * A handler's own `304` has no body to store, and a browser may never ask for more. So the next run for that key is
   * made to give one. If that cannot be stored either, the key stays here as false.
   */
  readonly #needsBody = new LRUCache<string, boolean>({
    maxSize: MAX_NOTED_CHARACTERS,
    sizeCalculation: (_, key) => 100 + key.length,
  });

  constructor(host: AdapterHost, settings: ResponderSettings) {
    this.#host = host;
    this.#settings = settings;
  }

  answer(exchange: Exchange): void {
    if (exchange.method !== 'GET' && exchange.method !== 'HEAD') return exchange.pass('fwd=method');
    const reason = reasonToPass(exchange);
    if (reason) return this.#pass(exchange, reason);
    const { user } = this.#settings;
    if (!user) return this.#answerFor(exchange, undefined);
    continueWith(
      exchange,
      () => user(exchange.original),
      (name) => this.#answerFor(exchange, name),
      (cause) => this.#passAfterFailure(exchange, 'user', cause),
    );
  }

  #answerFor(exchange: Exchange, name: unknown): void {
    const isNobody = name === undefined || name === null || name === '' || Number.isNaN(name);
    const isName = typeof name === 'string' || typeof name === 'number' || typeof name === 'bigint';
    if (!isNobody && !isName) {
      const message = `The result of user() must be a string or a number, but is of type ${typeof name}.`;
      this.#host.events.report(new CacheError('INVALID_OPTION', message));
      return this.#pass(exchange, 'user');
    }
    const user = isName && !isNobody ? String(name) : undefined;
    if (user === undefined && hasCredentials(exchange)) return this.#pass(exchange, 'credentials');
    const { vary } = this.#settings;
    const keyedHeaders = exchange.earlierVary.length > 0 ? [...vary, ...exchange.earlierVary] : vary;
    this.#lookUp(exchange, requestKey(exchange, keyedHeaders, user), keyedHeaders, user !== undefined);
  }

  #lookUp(exchange: Exchange, key: string, keyedHeaders: readonly string[], hasUser: boolean): void {
    const lookFurther = ({ names }: Variant): void => {
      const longerKey = `${key}${names.join()} ${valuesOf(names, exchange.header)}`;
      this.#lookUp(exchange, longerKey, [...keyedHeaders, ...names], hasUser);
    };
    const known = this.#variants.size > 0 ? this.#variants.get(key) : undefined;
    if (known && !isFor(known, exchange.header)) return lookFurther(known);

    let header = exchange.header;
    let handler: 'idle' | 'started' | 'failed' = 'idle';
    const run = async (record: LoadRecord | undefined): Promise<StoredResponse | Refusal> => {
      header = exchange.copyHeaders();
      const recording = record && new Recording(this.#host, record, { header, keyedHeaders, hasUser });
      handler = 'started';
      if (!record || !recording) {
        exchange.pass('fwd=bypass');
        return 'unobserved';
      }
      // The handler may leave out the body.
      if (exchange.method === 'HEAD') recording.refuse('head');
      try {
        const needsBody = this.#needsBody.get(key);
        const result = await exchange.record(recording, needsBody ?? false);
        if (typeof result === 'object' && !record.refusal) this.#needsBody.delete(key);
        else if (needsBody) this.#needsBody.set(key, false);
        else if (result === 'not-modified' && record.dependencies.has(DATABASE))
          this.#needsBody.set(key, needsBody ?? true);
        return result;
      } catch (error) {
        handler = 'failed';
        throw error;
      }
    };

    continueWith(
      exchange,
      () =>
        this.#host.callFunction<StoredResponse | Refusal>({
          region: this.#settings.region,
          operation: OPERATION,
          key,
          options: this.#settings.entryOptions,
          shared: true,
          mayRunLater: false,
          run,
          isComparable: (cached, fresh) =>
            typeof cached === 'object' && isFor(cached.variant, header) && !INCONCLUSIVE.includes(fresh),
        }),
      (stored) => {
        if (typeof stored === 'string') return;
        const { variant } = stored;
        if (variant && variant !== known) this.#variants.set(key, variant);
        if (handler === 'started') return;
        if (variant && variant !== known && !isFor(variant, header)) lookFurther(variant);
        else exchange.replay(stored);
      },
      (error) => {
        if (handler === 'failed') exchange.fail(error);
        else if (handler === 'idle') this.#passAfterFailure(exchange, 'look-up', error);
        else this.#host.events.reportFault('Storing a response', error);
      },
    );
  }

  /** The failure's own message may quote the request, so it stays in `cause`. */
  #passAfterFailure(exchange: Exchange, step: 'user' | 'look-up', cause: unknown): void {
    const culprit = step === 'user' ? 'user()' : 'Looking up a response';
    const message = `${culprit} failed, so the request passed by the cache. The \`cause\` says why.`;
    this.#host.events.report(new CacheError('CALLBACK_FAILED', message, { cause }));
    this.#pass(exchange, step, 'no-key');
  }

  #pass(exchange: Exchange, detail: string, reason: BypassReason = 'http'): void {
    this.#host.outcomes.bypass({ key: '', region: this.#settings.region, operation: OPERATION }, reason);
    exchange.pass(`fwd=bypass; detail=${detail}`);
  }
}

function isFor(variant: Variant | undefined, header: HeaderReader): boolean {
  return !variant || variant.values === valuesOf(variant.names, header);
}

/** Like `then`, but at once if the step gives no promise, so that a hit needs none. */
function continueWith<T>(
  exchange: Exchange,
  step: () => T | PromiseLike<T>,
  onResult: (result: T) => void,
  onFailure: (error: unknown) => void,
): void {
  let result: T | PromiseLike<T>;
  try {
    result = step();
  } catch (error) {
    return onFailure(error);
  }
  if (typeof (result as Partial<PromiseLike<T>> | undefined)?.then !== 'function')
    return onResult(result as T);
  Promise.resolve(result)
    .then(onResult, onFailure)
    .catch((error: unknown) => exchange.fail(error));
}
