/* Patches the methods of one response, because Node has no hook for what is written to it. */
import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import { cacheStatus, type HeaderMap, type HeaderReader, type HeaderValue, isEncoded } from './headers.ts';
import type { Recording } from './recording.ts';
import { BODY_HEADERS, isNotModified } from './stored-response.ts';

type Method = (...args: unknown[]) => unknown;

export function headerOf(
  response: { getHeader(name: string): OutgoingHttpHeader | undefined },
  name: string,
): HeaderValue | undefined {
  const value = response.getHeader(name);
  return typeof value === 'number' ? String(value) : value;
}

export function toHeaderMap(headers: Record<string, OutgoingHttpHeader | undefined>): HeaderMap {
  const map = new Map<string, HeaderValue>();
  for (const [name, value] of Object.entries(headers)) {
    // HTTP/2 lists `:status` among them.
    if (value === undefined || name.startsWith(':')) continue;
    map.set(name, Array.isArray(value) ? value.map(String) : String(value));
  }
  return map;
}

/** Puts `replacement` in the place of a method, and returns the method that was there. */
function patch(response: object, name: string, replacement: Method): Method {
  const methods = response as unknown as Record<string, Method>;
  const original = methods[name]!.bind(response);
  methods[name] = replacement;
  return original;
}

/** Gives a response that is not recorded its `Cache-Status`, after any that the handler sets. */
export function addStatusLater(response: ServerResponse, status: string): void {
  const writeHead = patch(response, 'writeHead', (...args) => {
    if (response.headersSent) return writeHead(...args);
    applyHead(response, args);
    addStatus(response, status);
    return writeHead(response.statusCode);
  });
}

export function addStatus(response: ServerResponse, status: string): void {
  response.setHeader('Cache-Status', cacheStatus(headerOf(response, 'cache-status'), status));
}

/** Sets the arguments of `writeHead` on the response, and tells whether there were headers among them. */
function applyHead(response: ServerResponse, [status, message, last]: unknown[]): boolean {
  const headers = typeof message === 'string' ? last : (last ?? message);
  response.statusCode = status as number;
  if (typeof message === 'string') response.statusMessage = message;
  if (headers) setHeaders(response, headers);
  return Boolean(headers);
}

/** `writeHead` takes an object, a list of pairs, or a list of names and values in turn. A list may repeat a name. */
function setHeaders(response: ServerResponse, headers: object): void {
  if (!Array.isArray(headers)) {
    for (const [name, value] of Object.entries(headers)) response.setHeader(name, value as string);
    return;
  }
  const list = (Array.isArray(headers[0]) ? headers.flat() : headers) as string[];
  for (let index = 0; index < list.length; index += 2) response.removeHeader(list[index]!);
  for (let index = 0; index < list.length; index += 2) response.appendHeader(list[index]!, list[index + 1]!);
}

/**
 * Shows a recording what a handler writes. Every call is passed on at once, but for a `writeHead` with headers: that
 * waits for the body's first piece, as it does inside Node, so that a whole body can get an `ETag` or become a `304`.
 */
export class ResponseTap {
  readonly #response: ServerResponse;
  readonly #recording: Recording;
  readonly #before: HeaderMap;
  readonly #header: HeaderReader;
  /** Listeners that earlier middleware has put on `writeHead` run in this. Those of later middleware run before it. */
  #writeHead!: Method;
  /** The headers that the handler has set or removed. */
  #touched = new Set<string>();
  #isSentByReply = false;
  #head: 'open' | 'held' | 'sent' = 'open';
  /** The length of the body, if `end` has brought all of it. */
  #wholeLength: number | undefined;
  #hasEnded = false;
  #isEncoded = false;
  #isNotModified = false;

  constructor(response: ServerResponse, recording: Recording, before: HeaderMap, header: HeaderReader) {
    this.#response = response;
    this.#recording = recording;
    this.#before = before;
    this.#header = header;
  }

  /** `reply` is Fastify's, which keeps the handler's headers to itself until it sends. */
  install(reply: object | undefined): void {
    const response = this.#response;
    const recording = this.#recording;
    if (response.headersSent) return recording.refuse('stream');
    // A handler may stop early once its client has gone, and still end with a `200`.
    const onClose = (): void => recording.refuse('incomplete');
    const { stream } = response as { stream?: { destroyed: boolean } };
    if (response.destroyed || stream?.destroyed) onClose();
    response.once('close', onClose);

    this.#noteTouches(response, ['setHeader', 'appendHeader', 'removeHeader']);
    if (reply) {
      this.#noteTouches(reply, ['header', 'type', 'removeHeader']);
      this.#isSentByReply = true;
      const hijack = patch(reply, 'hijack', () => {
        this.#isSentByReply = false;
        return hijack();
      });
    }
    const writeHead = patch(response, 'writeHead', (...args) => {
      this.#onWriteHead(args);
      return response;
    });
    this.#writeHead = (...args) => recording.outside(() => writeHead(...args));
    const write = patch(response, 'write', (...args) => {
      // HTTP/2's `end` calls this with the piece that has just been noted.
      if (this.#hasEnded) return write(...args);
      this.#onBody(args, false);
      recording.expectEnd();
      return write(...args);
    });
    const end = patch(response, 'end', (...args) => {
      if (this.#hasEnded) return end(...args);
      this.#hasEnded = true;
      this.#onBody(args, true);
      const passed = this.#isNotModified ? [args.find((arg) => typeof arg === 'function')] : args;
      const result = recording.outside(() => end(...passed));
      recording.end();
      return result;
    });
    const flushHeaders = patch(response, 'flushHeaders', () => {
      // HTTP/2 calls this from its own `writeHead`.
      if (this.#head === 'sent') return flushHeaders();
      recording.refuse('stream');
      if (this.#head === 'held') this.#sendHead();
      return flushHeaders();
    });
    const addTrailers = patch(response, 'addTrailers', (...args) => {
      recording.refuse('trailers');
      return addTrailers(...args);
    });
  }

  #noteTouches(owner: object, methods: readonly string[]): void {
    for (const method of methods.filter((name) => name in owner)) {
      const change = patch(owner, method, (...args) => {
        this.#touched.add(method === 'type' ? 'content-type' : String(args[0]).toLowerCase());
        return change(...args);
      });
    }
  }

  #onWriteHead(args: unknown[]): void {
    const response = this.#response;
    // Node's own call has only the status, and counts on the head being written when it returns.
    if (this.#head === 'held') {
      this.#sendHead();
      if (args.length === 1) return;
    }
    if (this.#head === 'sent') {
      this.#writeHead(...args);
      return;
    }
    const touched = new Set(this.#touched);
    const hasHeaders = applyHead(response, args);
    // Fastify passes on the headers of earlier hooks together with the handler's.
    if (this.#isSentByReply) this.#touched = touched;
    if (!hasHeaders || response.statusCode !== 200) return this.#sendHead();
    this.#noteHead();
    if (!this.#recording.isOpen || this.#isEncoded) return this.#sendHead();
    this.#head = 'held';
    Object.defineProperty(response, 'headersSent', { value: true, configurable: true });
  }

  #onBody([chunk, encoding]: unknown[], isEnd: boolean): void {
    const response = this.#response;
    const recording = this.#recording;
    const hasChunk = typeof chunk === 'string' || ArrayBuffer.isView(chunk);
    // A compressor's output comes in whichever context lets it flow, so its caller was checked with the head.
    if (!this.#isEncoded || (isEnd && hasChunk)) recording.checkCaller();
    const textEncoding = typeof encoding === 'string' ? (encoding as BufferEncoding) : undefined;
    // Node is about to throw for anything else.
    const isValid = hasChunk
      ? Buffer.isEncoding(textEncoding || 'utf8')
      : !chunk || typeof chunk === 'function';
    if (!isValid) recording.refuse('incomplete');
    else if (hasChunk) recording.add(chunk as string, textEncoding);

    if (this.#head === 'sent') return;
    if (isEnd && recording.isOpen)
      this.#wholeLength = hasChunk ? Buffer.byteLength(chunk as string, textEncoding) : 0;
    if (this.#head === 'held') this.#sendHead();
    // Node would make this call too, but only once it is too late to leave out the body.
    else if (recording.isOpen && response.statusCode === 200) response.writeHead(200);
  }

  #noteHead(): void {
    const headers = toHeaderMap(this.#response.getHeaders());
    this.#isEncoded = isEncoded(headers);
    this.#recording.head(this.#response.statusCode, headers, this.#before, this.#touched);
    this.#recording.checkCaller();
  }

  #sendHead(): void {
    const response = this.#response;
    const recording = this.#recording;
    if (this.#head === 'held') Reflect.deleteProperty(response, 'headersSent');
    this.#head = 'sent';
    this.#noteHead();
    if (this.#wholeLength !== undefined && response.statusCode === 200) this.#describeBody(this.#wholeLength);
    addStatus(response, recording.status);
    this.#writeHead(response.statusCode);
    recording.sentHead(response.statusCode, toHeaderMap(response.getHeaders()));
    if (this.#isEncoded) recording.expectEnd();
  }

  #describeBody(length: number): void {
    const response = this.#response;
    const recording = this.#recording;
    const isFramed = ['content-length', 'transfer-encoding', 'trailer'].some((name) =>
      response.hasHeader(name),
    );
    if (!isFramed) response.setHeader('Content-Length', length);
    recording.checkBody();
    if (!recording.isOpen) return;
    response.setHeader('ETag', recording.etag);
    this.#isNotModified = isNotModified(this.#header, recording.etag, undefined);
    if (!this.#isNotModified) return;
    response.statusCode = 304;
    for (const name of BODY_HEADERS) response.removeHeader(name);
  }
}
