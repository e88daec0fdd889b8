import { setImmediate } from 'node:timers/promises';
import { cacheStatus, type HeaderReader } from './headers.ts';
import type { Recording, Refusal } from './recording.ts';
import type { Exchange, Responder } from './responder.ts';
import { BODY_HEADERS, isNotModified, type StoredResponse } from './stored-response.ts';

type Handler = () => Response | PromiseLike<Response>;
type Body = ConstructorParameters<typeof Response>[0];

/** Answers a Web-standard request. */
export function answerFetch(responder: Responder, request: Request, handler: Handler): Promise<Response> {
  return new Promise((resolve, reject) =>
    responder.answer(new FetchExchange(request, handler, resolve, reject)),
  );
}

class FetchExchange implements Exchange {
  readonly method: string;
  readonly target: string;
  readonly header: HeaderReader;
  readonly earlierVary = [];
  readonly original: Request;
  readonly fail: (error: unknown) => void;
  readonly #handler: Handler;
  readonly #send: (response: Response) => void;

  constructor(
    request: Request,
    handler: Handler,
    send: (response: Response) => void,
    fail: (error: unknown) => void,
  ) {
    // Reading the headers also tells Next.js not to prerender the route. It may do so by throwing.
    this.header = readerOf(request.headers);
    this.method = request.method;
    this.target = request.url;
    this.original = request;
    this.fail = fail;
    this.#handler = handler;
    this.#send = send;
  }

  copyHeaders(): HeaderReader {
    return readerOf(new Headers([...this.original.headers]));
  }

  pass(status: string): void {
    const run = async (): Promise<Response> => {
      const response = await this.#handler();
      return isRebuildable(response) ? rebuild(response, response.body, status) : response;
    };
    run().then(this.#send, this.fail);
  }

  async record(recording: Recording): Promise<StoredResponse | Refusal> {
    const response = await this.#handler();
    if (!isRebuildable(response)) {
      recording.refuse('status');
      this.#send(response);
      return recording.result;
    }
    // A handler may stop early once its client has gone, and still end with a `200`.
    if (this.original.signal.aborted) recording.refuse('incomplete');
    recording.head(response.status, new Map(response.headers));
    if (!recording.isOpen) {
      this.#send(rebuild(response, response.body, recording.status));
      return recording.result;
    }

    const [body, copy] = response.body?.tee() ?? [null, null];
    recording.expectEnd();
    void readInto(recording, copy);
    const stored = await Promise.race([recording.result, setImmediate()]);
    if (typeof stored === 'object') this.#send(this.#respond(stored, response.headers, recording.status));
    else this.#send(rebuild(response, body, recording.status));
    return recording.result;
  }

  replay(stored: StoredResponse): void {
    const headers = [...stored.set, ...stored.appended] as [string, string][];
    this.#send(this.#respond(stored, headers, 'hit'));
  }

  #respond(stored: StoredResponse, given: Headers | [string, string][], status: string): Response {
    const headers = new Headers(given);
    headers.set('etag', stored.etag);
    addStatus(headers, status);
    if (isNotModified(this.header, stored.etag, stored.lastModified)) {
      for (const name of BODY_HEADERS) headers.delete(name);
      return new Response(null, { status: 304, headers });
    }
    const { body } = stored;
    if (!headers.has('transfer-encoding')) headers.set('content-length', String(body.length));
    return new Response(this.method === 'HEAD' ? null : (body as Body), { headers });
  }
}

function readerOf(headers: Headers): HeaderReader {
  return (name) => headers.get(name) ?? undefined;
}

/** An upgrade, a network error, a body in use, or no response at all is for the server to deal with. */
function isRebuildable(response: Response | undefined): boolean {
  return response !== undefined && response?.status >= 200 && !response.bodyUsed && !response.body?.locked;
}

/** The handler's own headers may be immutable, or serve many requests. */
function rebuild(response: Response, body: Body, status: string): Response {
  const headers = new Headers(response.headers);
  addStatus(headers, status);
  return new Response(body, { status: response.status, statusText: response.statusText, headers });
}

function addStatus(headers: Headers, status: string): void {
  headers.set('cache-status', cacheStatus(headers.get('cache-status') ?? undefined, status));
}

/** It stops as soon as the recording does, and the client's pace alone then decides how the body flows. */
async function readInto(recording: Recording, body: ReadableStream<Uint8Array> | null): Promise<void> {
  if (!body) return recording.end();
  const reader = body.getReader();
  // The source is cancelled only once both of its branches are. The client's branch reports any failure.
  recording.result.then(() => reader.cancel()).catch(() => {});
  try {
    while (recording.isOpen) {
      const { done, value } = await reader.read();
      if (done) recording.end();
      else recording.add(value);
    }
  } catch {
    recording.refuse('incomplete');
  }
}
