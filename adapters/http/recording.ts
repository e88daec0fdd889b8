import type { AdapterHost } from '../../src/cache/adapter-host.ts';
import { DATABASE } from '../../src/cache/freshness/dependency.ts';
import type { BypassReason } from '../../src/cache/insight/bypass-reason.ts';
import type { LoadRecord } from '../../src/cache/loading/load-record.ts';
import { type HeaderMap, type HeaderReader, isEncoded, isHeaderName, lineOf, membersOf } from './headers.ts';
import { valuesOf } from './request-key.ts';
import { changesBetween, etagOf, type StoredResponse, variedByEarlier } from './stored-response.ts';

const MAX_BODY_BYTES = 2 * 2 ** 20;
/** A compressor works on other threads, so even a body that it got whole comes out in pieces, a little later. */
const MAX_COMPRESSION_MS = 500;

/** Why a response is not stored. `Cache-Status` gives it as the `detail`, if it is known before the headers leave. */
export type Refusal =
  | 'head'
  | 'status'
  | 'not-modified'
  | 'set-cookie'
  | 'no-store'
  | 'private'
  | 'vary'
  | 'nonce'
  | 'trailers'
  | 'stream'
  | 'incomplete'
  | 'lost-context'
  | 'too-large'
  | 'unobserved'
  | 'tenant-not-in-key';

/** The refusals that the report has a reason of its own for. */
const BYPASS_REASONS: Partial<Record<Refusal, BypassReason>> = {
  'too-large': 'too-large',
  'lost-context': 'unobserved',
  unobserved: 'unobserved',
  'tenant-not-in-key': 'tenant-not-in-key',
};

/** What the key of a response says of its request. */
export interface KeyedRequest {
  /** The headers as they were before the handler could change them. */
  readonly header: HeaderReader;
  readonly keyedHeaders: readonly string[];
  readonly hasUser: boolean;
}

/** Follows one run of a handler, and decides whether its response is stored. It never holds the response back. */
export class Recording {
  /** It is there as soon as the response is refused, so that nobody waits for the end of one that is of no use. */
  readonly result: Promise<StoredResponse | Refusal>;
  readonly #host: Pick<AdapterHost, 'context' | 'scope'>;
  readonly #record: LoadRecord;
  readonly #request: KeyedRequest;
  readonly #scope: string;
  #settle!: (result: StoredResponse | Refusal) => void;
  #refusal: Refusal | undefined;
  #isOpen = true;
  #before: HeaderMap = new Map();
  #headers: HeaderMap = new Map();
  #vary: string[] = [];
  #chunks: Buffer[] = [];
  #size = 0;
  #etag: string | undefined;
  #stopWaiting: (() => void) | undefined;

  constructor(host: Pick<AdapterHost, 'context' | 'scope'>, record: LoadRecord, request: KeyedRequest) {
    this.#host = host;
    this.#record = record;
    this.#request = request;
    this.#scope = host.scope();
    this.result = new Promise((resolve) => {
      this.#settle = resolve;
    });
  }

  /** True until the response is whole or refused. */
  get isOpen(): boolean {
    return this.#isOpen;
  }

  /** The parameters of `Cache-Status`. */
  get status(): string {
    const detail = this.#refusal ?? this.#record.refusal;
    return detail ? `fwd=miss; detail=${detail}` : 'fwd=miss';
  }

  /** The handler's own, or else that of the body so far. */
  get etag(): string {
    this.#etag ??= lineOf(this.#headers.get('etag')) || etagOf(this.#body());
    return this.#etag;
  }

  /** Notes the headers as the handler has left them, as earlier middleware had `before`, and which it has `touched`. */
  head(status: number, headers: HeaderMap, before = this.#before, touched: Iterable<string> = []): void {
    if (status !== 200) return this.refuse(status === 304 ? 'not-modified' : 'status');
    this.#before = before;
    this.#headers = headers;
    this.#vary = [...membersOf(headers.get('vary')), ...variedByEarlier(touched, before, headers)];
    if (isEncoded(headers)) this.#vary.push('accept-encoding');
    this.#judge(headers);
  }

  /** Notes the headers as they have left. Earlier middleware may add to them at the last moment, as sessions do. */
  sentHead(status: number, headers: HeaderMap): void {
    if (status !== 200 && status !== 304) return this.refuse('status');
    // Compression on the way out is done again for each request.
    this.#vary.push(...membersOf(headers.get('vary')).filter((name) => name !== 'accept-encoding'));
    this.#judge(headers);
  }

  /**
   * To be called from the handler's own code. One that has lost the load's context may have read what the record
   * lacks. One in another scope has read for a tenant whom the key does not name.
   */
  checkCaller(): void {
    if (!this.#isOpen) return;
    if (this.#host.context.record !== this.#record) return this.refuse('lost-context');
    try {
      if (this.#host.scope() === this.#scope) return;
    } catch {
      // A scope that cannot be told is not the key's.
    }
    this.refuse('tenant-not-in-key');
  }

  /** Runs what earlier middleware does on the way out, such as saving a session. It is no part of the handler. */
  outside<T>(action: () => T): T {
    return this.#host.context.within(undefined, action);
  }

  /** Copies a piece of the body, since its owner may use the memory again. */
  add(chunk: string | Uint8Array, encoding?: BufferEncoding): void {
    if (!this.#isOpen) return;
    this.#size += Buffer.byteLength(chunk, encoding);
    if (this.#size > MAX_BODY_BYTES) return this.refuse('too-large');
    this.#chunks.push(typeof chunk === 'string' ? Buffer.from(chunk, encoding) : Buffer.from(chunk));
    this.#etag = undefined;
  }

  /** Notes that the body has begun. Unless it ends within this turn of the event loop, it is a stream. */
  expectEnd(): void {
    if (!this.#isOpen || this.#stopWaiting) return;
    const giveUp = (): void => this.refuse('stream');
    if (isEncoded(this.#headers)) {
      const timeout = setTimeout(giveUp, MAX_COMPRESSION_MS);
      this.#stopWaiting = () => clearTimeout(timeout);
    } else {
      const immediate = setImmediate(giveUp);
      this.#stopWaiting = () => clearImmediate(immediate);
    }
  }

  /** Refuses a response that is whole and still of no use. */
  checkBody(): void {
    if (!this.#isOpen) return;
    const length = this.#headers.get('content-length');
    if (length !== undefined && Number(length) !== this.#size) this.refuse('incomplete');
    else if (!this.#record.dependencies.has(DATABASE)) this.refuse('unobserved');
    else if (this.#mayHoldNonce()) this.refuse('nonce');
  }

  end(): void {
    this.checkBody();
    if (!this.#isOpen) return;
    const { header, keyedHeaders } = this.#request;
    const names = [...new Set(this.#vary)].filter((name) => !keyedHeaders.includes(name)).sort();
    // A small Buffer is a view of Node's pool, and would keep all of that alive.
    const body = Buffer.allocUnsafeSlow(this.#size);
    body.set(this.#body());
    const stored: StoredResponse = {
      ...changesBetween(this.#before, this.#headers),
      body,
      etag: this.etag,
      lastModified: lineOf(this.#headers.get('last-modified')) || undefined,
      variant: names.length > 0 ? { names, values: valuesOf(names, header) } : undefined,
    };
    // The cache leaves a frozen value as it is. It would otherwise copy the body for each hit.
    this.#close(Object.freeze(stored));
  }

  refuse(refusal: Refusal): void {
    if (!this.#isOpen) return;
    this.#refusal = refusal;
    this.#record.refuse(BYPASS_REASONS[refusal] ?? 'http');
    this.#close(refusal);
  }

  #close(result: StoredResponse | Refusal): void {
    this.#isOpen = false;
    this.#chunks = [];
    this.#stopWaiting?.();
    this.#settle(result);
  }

  #judge(headers: HeaderMap): void {
    const directives = membersOf(headers.get('cache-control'));
    const type = lineOf(headers.get('content-type'));
    if (headers.has('set-cookie')) this.refuse('set-cookie');
    else if (directives.includes('no-store')) this.refuse('no-store');
    else if (directives.includes('private') && !this.#request.hasUser) this.refuse('private');
    else if (!membersOf(headers.get('vary')).every(isHeaderName)) this.refuse('vary');
    else if (headers.has('trailer')) this.refuse('trailers');
    else if (/^(text\/event-stream|multipart\/x-mixed-replace)/i.test(type)) this.refuse('stream');
    else if (Number(headers.get('content-length')) > MAX_BODY_BYTES) this.refuse('too-large');
  }

  /** The next request gets another nonce from earlier middleware, and the browser would not run the stored scripts. */
  #mayHoldNonce(): boolean {
    const policy = ['content-security-policy', 'content-security-policy-report-only']
      .map((name) => lineOf(this.#before.get(name)))
      .join();
    const nonces = policy.match(/(?<='nonce-)[^']+/g);
    if (!nonces) return false;
    if (isEncoded(this.#headers)) return lineOf(this.#headers.get('content-type')).includes('html');
    return nonces.some((nonce) => this.#body().includes(nonce));
  }

  #body(): Buffer {
    if (this.#chunks.length !== 1) this.#chunks = [Buffer.concat(this.#chunks)];
    return this.#chunks[0]!;
  }
}
