import { createHash } from 'node:crypto';
import { type HeaderMap, type HeaderReader, type HeaderValue, lineOf, membersOf } from './headers.ts';

/** Which requests a response is for, among those with its key. */
export interface Variant {
  /** The request headers that it varies by, and that the key lacks. */
  readonly names: readonly string[];
  readonly values: string;
}

/** What a handler did to the headers that earlier middleware had set. */
export interface HeaderChanges {
  readonly set: readonly (readonly [name: string, value: HeaderValue])[];
  readonly appended: readonly (readonly [name: string, line: string])[];
  readonly removed: readonly string[];
}

/** A whole `200`. It holds nothing that belongs to one request. */
export interface StoredResponse extends HeaderChanges {
  readonly body: Uint8Array;
  readonly etag: string;
  readonly lastModified: string | undefined;
  readonly variant: Variant | undefined;
}

/** These describe one message or one connection, and the server writes them anew. */
const UNSTORED_HEADERS = [
  'connection',
  'content-length',
  'date',
  'etag',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authentication-info',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
];

/** For another request, earlier middleware may have begun these lists. */
const LISTS = ['vary', 'cache-status'];

/** What a `304` leaves out. */
export const BODY_HEADERS = ['content-encoding', 'content-length', 'content-type', 'transfer-encoding'];

export function changesBetween(before: HeaderMap, after: HeaderMap): HeaderChanges {
  const unstored = [...UNSTORED_HEADERS, ...membersOf(after.get('connection'))];
  const set: [string, HeaderValue][] = [];
  const appended: [string, string][] = [];
  for (const [name, value] of after) {
    const line = lineOf(value);
    const earlier = before.has(name) ? lineOf(before.get(name)) : undefined;
    if (unstored.includes(name) || line === earlier) continue;
    if (earlier && line.startsWith(`${earlier},`))
      appended.push([name, line.slice(earlier.length + 1).trim()]);
    else if (LISTS.includes(name)) appended.push([name, line]);
    else set.push([name, value]);
  }
  const removed = [...before.keys()].filter((name) => !after.has(name) && !unstored.includes(name));
  return { set, appended, removed };
}

/** Starts the name under which a variant holds a header that earlier middleware has set. No request's header has it. */
export const EARLIER = 'earlier ';

/**
 * A handler that sets a header to what it was may mean that value, or whatever earlier middleware has set. One that
 * finds none may have meant to append to it. So its response is only for requests that reach it with the same.
 */
export function variedByEarlier(touched: Iterable<string>, before: HeaderMap, after: HeaderMap): string[] {
  return [...touched]
    .filter((name) => !UNSTORED_HEADERS.includes(name) && !LISTS.includes(name))
    .filter((name) => !before.has(name) || lineOf(before.get(name)) === lineOf(after.get(name)))
    .map((name) => EARLIER + name);
}

/** It is weak, because the body may still be compressed on its way out. */
export function etagOf(body: Uint8Array): string {
  return `W/"${createHash('sha256').update(body).digest('base64url').slice(0, 27)}"`;
}

/** Whether the client has that response already (RFC 9110, section 13.2.2). */
export function isNotModified(header: HeaderReader, etag: string, lastModified: string | undefined): boolean {
  const held = header('if-none-match');
  if (held !== undefined) {
    const tags: string[] = held.match(/"[^"]*"/g) ?? [];
    return held === '*' || held === etag || tags.includes(etag.replace(/^W\//, ''));
  }
  const since = lastModified && header('if-modified-since');
  return since ? Date.parse(lastModified) <= Date.parse(since) : false;
}
