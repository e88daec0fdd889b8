import { digest } from '../../src/values/encode-key.ts';
import { type HeaderReader, membersOf } from './headers.ts';

/** A request, whichever server it came from. */
export interface RequestFacts {
  readonly method: string;
  /** The scheme and the URL, in every form that the server has given them. */
  readonly target: string;
  readonly header: HeaderReader;
  /** What earlier middleware has said that the response varies by. */
  readonly earlierVary: readonly string[];
  /** What `user` is called with. */
  readonly original: unknown;
}

/** Frameworks take the host, the scheme and the base path from these when they trust a proxy. */
const ADDRESS_HEADERS = [
  'host',
  'x-forwarded-host',
  'x-forwarded-proto',
  'x-forwarded-port',
  'x-forwarded-prefix',
  'forwarded',
];

/** Why the cache must neither answer the request nor store its response, whoever the caller is. */
export function reasonToPass({ header, earlierVary }: RequestFacts): string | undefined {
  if (header('range') !== undefined) return 'range';
  if (header('if-match') !== undefined || header('if-unmodified-since') !== undefined) return 'precondition';
  if (header('upgrade') === 'websocket' || header('accept')?.includes('text/event-stream')) return 'stream';
  if (header('transfer-encoding') !== undefined || (header('content-length') ?? '0') !== '0') return 'body';
  // `no-cache` is not honoured: a stored response is current, and `fetch()` sends it with every `If-None-Match`.
  if (membersOf(header('cache-control')).includes('no-store')) return 'no-store';
  return earlierVary.includes('*') ? 'vary' : undefined;
}

export function hasCredentials({ header }: RequestFacts): boolean {
  return header('authorization') !== undefined || header('cookie') !== undefined;
}

/** The key as far as it is known before the handler has run. The cache adds the region and the scope. */
export function requestKey(request: RequestFacts, vary: readonly string[], user: string | undefined): string {
  const { target, header } = request;
  return `${part(target)}${part(user ?? '')}${valuesOf(ADDRESS_HEADERS, header)}${valuesOf(vary, header)}`;
}

/** Text that is equal for two requests only if they agree in those headers. An absent header is not an empty one. */
export function valuesOf(names: readonly string[], header: HeaderReader): string {
  let text = '';
  for (const name of names) {
    const value = header(name);
    if (value !== undefined) text += part(name) + part(keyedValue(name, value));
  }
  return `${text};`;
}

function keyedValue(name: string, value: string): string {
  // Keys and values may be written to Redis.
  if (name === 'authorization' || name === 'cookie') return digest(value);
  // `for` is the client's own address, which would give each client its own entry.
  if (name === 'forwarded') return value.replace(/(?<=^|[;,] ?)for=("[\w.:[\]]*"|[\w.:]*)/gi, 'for');
  return value;
}

/** The length keeps the parts of a key from running into each other. */
function part(text: string): string {
  return `${text.length}:${text}`;
}
