import { play, type Visit } from './driver.ts';
import { type Answer, isRead, type Request, type Send, type Server } from './server.ts';

/** They tell of the moment, the connection or the cache, and not of the data. */
const OWN_HEADERS = ['date', 'age', 'cache-status', 'connection', 'keep-alive', 'transfer-encoding'];

export interface ComparisonOptions {
  /** Further headers that differ between two uncached servers, or that only the cache adds. */
  readonly ignoredHeaders?: readonly string[];
  /** Takes out of a body what differs between two uncached servers. */
  readonly normalize?: (text: string) => string;
}

/**
 * Holds a cached server's answers against those of a witness: an uncached server on the same database. The status, the
 * headers and the body must be equal, and the first difference ends the benchmark.
 */
export class Comparison {
  /** How many answers have been compared. */
  count = 0;
  readonly #cached: Server;
  readonly #witness: Server;
  readonly #options: ComparisonOptions;

  constructor(cached: Server, witness: Server, options: ComparisonOptions = {}) {
    this.#cached = cached;
    this.#witness = witness;
    this.#options = options;
  }

  /** Compares reads while nothing writes. After a mix, this finds what a race with a write has left in the cache. */
  async ofReads(reads: readonly Request[]): Promise<void> {
    const visits = reads.map((read) => (send: Send) => send(read));
    await play(this.#send, visits);
  }

  /** Plays visits one by one, so that each read must show every write before it. Only the cached server writes. */
  async ofVisits(visits: readonly Visit[]): Promise<void> {
    await play(this.#send, visits, 1);
  }

  readonly #send: Send = async (request) => {
    if (!isRead(request)) return this.#cached.send(request);
    const [answer, truth] = await Promise.all([this.#cached.send(request), this.#witness.send(request)]);
    const [got, wanted] = [this.#describe(answer), this.#describe(truth)];
    if (got !== wanted) {
      let at = 0;
      while (got[at] === wanted[at]) at++;
      const around = (text: string): string => text.slice(Math.max(0, at - 200), at + 200);
      throw new Error(
        `${this.#cached.name} answered ${request.path} with\n${around(got)}\nand the uncached server with\n${around(wanted)}`,
      );
    }
    this.count++;
    return answer;
  };

  #describe({ status, headers, text }: Answer): string {
    const { ignoredHeaders = [], normalize = (same) => same } = this.#options;
    const lines = Object.entries(headers)
      .filter(([name]) => !OWN_HEADERS.includes(name) && !ignoredHeaders.includes(name))
      .map(([name, value]) => `${name}: ${String(value)}`);
    return [status, normalize(text), ...lines.sort()].join('\n');
  }
}
