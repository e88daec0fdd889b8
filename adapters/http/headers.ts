export type HeaderValue = string | readonly string[];

/** A response's headers, by their names in lower case. */
export type HeaderMap = ReadonlyMap<string, HeaderValue>;

/** Gives a request's header by its name in lower case. */
export type HeaderReader = (name: string) => string | undefined;

export function isHeaderName(name: string): boolean {
  return name !== '*' && /^[\w!#$%&'*+.^`|~-]+$/.test(name);
}

/** A header as one line. One that is absent is empty. */
export function lineOf(value: HeaderValue | undefined): string {
  return typeof value === 'string' ? value : (value?.join(', ') ?? '');
}

/** The members of a list such as `Vary` or `Cache-Control`, in lower case and without their arguments. */
export function membersOf(value: HeaderValue | undefined): string[] {
  if (value === undefined) return [];
  return lineOf(value)
    .split(',')
    .map((member) => member.split('=')[0]!.trim().toLowerCase())
    .filter((member) => member !== '');
}

export function isEncoded(headers: HeaderMap): boolean {
  return membersOf(headers.get('content-encoding')).some((coding) => coding !== 'identity');
}

/** `Cache-Status` (RFC 9211) with this cache's member last, since the list starts at the origin. */
export function cacheStatus(earlier: HeaderValue | undefined, parameters: string): string {
  const own = `second-level-cache; ${parameters}`;
  return earlier ? `${lineOf(earlier)}, ${own}` : own;
}
