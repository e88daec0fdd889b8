// The application that the contract asks, apart from any framework. It is copied into Next.js, so it has types.

interface Table {
  read(): Promise<string>;
  write(text: string): Promise<unknown>;
}

interface Answer {
  status: number;
  headers: Record<string, string>;
  body: string | ReadableStream<Uint8Array>;
}

/** A request's query says what its response is to be like. Each body tells which run of the handler made it. */
export class Site {
  readonly #table: Table;
  #runs = 0;
  #arrivals = 0;
  #held: (() => void)[] = [];

  constructor(table: Table) {
    this.#table = table;
  }

  user(name: string | null | undefined): string | null | undefined {
    this.#arrivals++;
    return name;
  }

  async fetch(request: Request): Promise<Response> {
    const { body, ...init } = await this.answer(request.method, request.url, (name) =>
      request.headers.get(name),
    );
    return new Response(body, init);
  }

  async answer(method: string, url: string, header: (name: string) => unknown): Promise<Answer> {
    const query = new URLSearchParams(url.split('?')[1]);
    const headers = { 'content-type': 'application/json', ...JSON.parse(query.get('headers') ?? '{}') };
    if (method === 'POST') return { status: 200, headers, body: await this.#control(query) };

    const run = ++this.#runs;
    const text = query.has('unread') ? '' : await this.#table.read();
    if (query.has('hold')) await this.#hold();
    const echo = header(query.get('echo') ?? 'x-none') ?? undefined;
    const body = JSON.stringify({ run, text, echo, padding: 'é'.repeat(Number(query.get('pad'))) });
    const status = Number(query.get('status') ?? 200);
    return { status, headers, body: query.has('stream') ? this.#stream(body) : body };
  }

  async #control(query: URLSearchParams): Promise<string> {
    if (query.has('write')) await this.#table.write(query.get('write')!);
    if (query.has('release')) for (const release of this.#held.splice(0)) release();
    return JSON.stringify({ arrivals: this.#arrivals, held: this.#held.length });
  }

  #hold(): Promise<void> {
    return new Promise((resolve) => this.#held.push(resolve));
  }

  #stream(body: string): ReadableStream<Uint8Array> {
    return new ReadableStream({
      start: (controller) => {
        controller.enqueue(new TextEncoder().encode(body));
        void this.#hold().then(() => controller.close());
      },
    });
  }
}
