import type { IncomingHttpHeaders, IncomingMessage, OutgoingHttpHeader, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import { type HeaderMap, type HeaderReader, type HeaderValue, lineOf, membersOf } from './headers.ts';
import type { Recording, Refusal } from './recording.ts';
import type { Exchange, Responder } from './responder.ts';
import { addStatus, addStatusLater, headerOf, ResponseTap, toHeaderMap } from './response-tap.ts';
import { BODY_HEADERS, EARLIER, isNotModified, type StoredResponse } from './stored-response.ts';

export type NodeRequest = IncomingMessage | Http2ServerRequest;
export type NodeResponse = ServerResponse | Http2ServerResponse;

/** What is used of Fastify's reply. It keeps the headers of earlier hooks to itself until it sends. */
export interface Reply {
  readonly raw: NodeResponse;
  getHeader(name: string): OutgoingHttpHeader | undefined;
  getHeaders(): Record<string, OutgoingHttpHeader | undefined>;
  hijack(): unknown;
}

/** Answers a request of Node's `http` or `http2`, or Fastify's wrapper of one. */
export function answerNode(
  responder: Responder,
  request: NodeRequest | { raw: NodeRequest },
  response: NodeResponse | Reply,
  next: () => void,
): void {
  const exchange = new NodeExchange(request, response, next);
  responder.answer(exchange);
  exchange.leaveMiddleware();
}

class NodeExchange implements Exchange {
  readonly method: string;
  readonly target: string;
  readonly header: HeaderReader;
  readonly earlierVary: readonly string[];
  readonly original: unknown;
  readonly #requestHeaders: IncomingHttpHeaders;
  /** The compatibility objects of HTTP/2 have all that is used of this type. */
  readonly #response: ServerResponse;
  readonly #reply: Reply | undefined;
  readonly #next: () => void;
  #isInMiddleware = true;
  #failure: { error: unknown } | undefined;

  constructor(
    original: NodeRequest | { raw: NodeRequest },
    response: NodeResponse | Reply,
    next: () => void,
  ) {
    const reply = 'hijack' in response ? response : undefined;
    const request = (reply ? (original as { raw: NodeRequest }).raw : original) as IncomingMessage;
    // A router takes its mount path off `url`, and earlier middleware may have rewritten it.
    const { originalUrl = '', url, headers, socket } = request as IncomingMessage & { originalUrl?: string };
    const scheme = (socket as { encrypted?: boolean } | undefined)?.encrypted ? 'https' : 'http';
    this.method = request.method ?? '';
    this.target = `${scheme} ${lineOf(headers[':authority'])} ${originalUrl} ${url === originalUrl ? '' : url}`;
    this.header = readerOf(headers, (name) => headerOf(response, name));
    this.earlierVary = membersOf(headerOf(response, 'vary'));
    this.original = original;
    this.#requestHeaders = headers;
    this.#response = (reply?.raw ?? response) as ServerResponse;
    this.#reply = reply;
    this.#next = next;
  }

  copyHeaders(): HeaderReader {
    const earlier = this.#earlierHeaders();
    return readerOf({ ...this.#requestHeaders }, (name) => earlier.get(name));
  }

  pass(status: string): void {
    addStatusLater(this.#response, status);
    this.#runHandler();
  }

  record(recording: Recording, needsBody: boolean): Promise<StoredResponse | Refusal> {
    new ResponseTap(this.#response, recording, this.#earlierHeaders(), this.copyHeaders()).install(
      this.#reply,
    );
    if (needsBody) {
      delete this.#requestHeaders['if-none-match'];
      delete this.#requestHeaders['if-modified-since'];
    }
    if (!this.#runHandler()) recording.refuse('status');
    return recording.result;
  }

  replay(stored: StoredResponse): void {
    const response = this.#response;
    // A time limit of earlier middleware may have answered while this request was waiting for another's handler.
    if (response.headersSent) return;
    if (this.#reply) {
      this.#reply.hijack();
      for (const [name, value] of toHeaderMap(this.#reply.getHeaders())) response.setHeader(name, value);
    }
    for (const name of stored.removed) response.removeHeader(name);
    for (const [name, value] of stored.set)
      response.setHeader(name, typeof value === 'string' ? value : [...value]);
    for (const [name, line] of stored.appended) {
      const earlier = lineOf(headerOf(response, name));
      response.setHeader(name, earlier ? `${earlier}, ${line}` : line);
    }
    response.setHeader('ETag', stored.etag);
    addStatus(response, 'hit');

    if (isNotModified(this.header, stored.etag, stored.lastModified)) {
      for (const name of BODY_HEADERS) response.removeHeader(name);
      response.statusCode = 304;
      response.end();
      return;
    }
    const { body } = stored;
    response.statusCode = 200;
    response.setHeader('Content-Length', body.length);
    response.end(this.method === 'HEAD' ? undefined : body);
  }

  /** What the handler throws goes to the middleware's caller. Once that has gone on, it is uncaught, as in a listener. */
  fail(error: unknown): void {
    if (this.#isInMiddleware) {
      this.#failure = { error };
      return;
    }
    process.nextTick(() => {
      throw error;
    });
  }

  leaveMiddleware(): void {
    this.#isInMiddleware = false;
    if (this.#failure) throw this.#failure.error;
  }

  #earlierHeaders(): HeaderMap {
    return toHeaderMap((this.#reply ?? this.#response).getHeaders());
  }

  /** False if it has thrown. */
  #runHandler(): boolean {
    const next = this.#next;
    try {
      next();
      return true;
    } catch (error) {
      this.fail(error);
      return false;
    }
  }
}

function readerOf(
  headers: IncomingHttpHeaders,
  earlier: (name: string) => HeaderValue | undefined,
): HeaderReader {
  return (name) => {
    const value = name.startsWith(EARLIER) ? earlier(name.slice(EARLIER.length)) : headers[name];
    return value === undefined || typeof value === 'string' ? value : String(value);
  };
}
