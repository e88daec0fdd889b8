import type { IncomingMessage } from 'node:http';
import { hostOf } from '../../src/cache/adapter-host.ts';
import type { Cache } from '../../src/cache/cache.ts';
import { FUNCTION_FIELDS } from '../../src/cache/keyed/function-read.ts';
import { checkFunction, invalidOption, optional, parseNames } from '../../src/options/checks.ts';
import { type EntryOptions, parseEntryOptions } from '../../src/options/entry-options.ts';
import { answerFetch } from './fetch-exchange.ts';
import { isHeaderName } from './headers.ts';
import { answerNode, type NodeRequest, type NodeResponse, type Reply } from './node-exchange.ts';
import { Responder } from './responder.ts';

type UserName = string | number | bigint | null | undefined;

/** The options of `responseCache`. `Incoming` is the framework's type of a request. */
export interface ResponseCacheOptions<Incoming = IncomingMessage> extends EntryOptions {
  /** Default `'responses'`. */
  region?: string;
  /** The request headers that responses depend on without saying so in `Vary`. */
  vary?: readonly string[];
  /**
   * Names the caller, whose responses nobody else gets. While it names nobody, a request with `Authorization` or
   * `Cookie` passes by.
   */
  user?: (request: Incoming) => UserName | PromiseLike<UserName>;
  /** After a write, the statements behind a response are sent again before its handler is run again. Default `true`. */
  recheck?: boolean;
}

/** A middleware for Node's `http`, Express and NestJS, and an `onRequest` hook for Fastify. */
export interface ResponseCache {
  (request: NodeRequest | { raw: NodeRequest }, response: NodeResponse | Reply, next: () => void): void;
  /** Wraps a Web-standard handler, such as a Hono application or a Next.js route. It needs no `this`. */
  readonly fetch: <Incoming extends Request, Rest extends unknown[]>(
    handler: (request: Incoming, ...rest: Rest) => Response | PromiseLike<Response>,
  ) => (request: Incoming, ...rest: Rest) => Promise<Response>;
}

/** Stores whole responses. Each is evicted by a write to anything that its handler has read. */
export function responseCache<Incoming = IncomingMessage>(
  cache: Cache,
  options: ResponseCacheOptions<Incoming> = {},
): ResponseCache {
  const host = hostOf(cache, 'The first argument of responseCache');
  const entryOptions = parseEntryOptions(options, [...FUNCTION_FIELDS, 'region', 'vary', 'user']);
  const { region = 'responses', vary, user } = options;
  if (typeof region !== 'string' || region === '')
    throw invalidOption('options.region', region, 'a non-empty string');
  const responder = new Responder(host, {
    entryOptions,
    vary: optional('options.vary', vary, parseHeaderNames) ?? [],
    user: optional('options.user', user, checkFunction) as ((request: unknown) => unknown) | undefined,
    region: host.regions.get(region),
  });
  if (entryOptions.recheck !== false) host.keepRecipes();

  const middleware: (...args: Parameters<ResponseCache>) => void = (request, response, next) => {
    if (host.active) answerNode(responder, request, response, next);
    else next();
  };

  const fetch: ResponseCache['fetch'] = (handler) => {
    checkFunction('The argument of fetch', handler);
    return async (request, ...rest) =>
      host.active
        ? answerFetch(responder, request, () => handler(request, ...rest))
        : handler(request, ...rest);
  };

  return Object.assign(middleware, { fetch });
}

function parseHeaderNames(path: string, value: unknown): string[] {
  const names = parseNames(path, value);
  const wrong = names.find((name) => !isHeaderName(name));
  if (wrong !== undefined) throw invalidOption(`Each of ${path}`, wrong, 'the name of one header');
  return names.map((name) => name.toLowerCase());
}
