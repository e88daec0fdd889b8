/** The part of a `pg` client that the cache uses. */
export interface PgClient {
  query(...args: never[]): unknown;
}

/** The part of a `pg` pool that the cache uses. */
export interface PgPool {
  connect(callback?: (...args: unknown[]) => void): Promise<PgClient & { release(): void }>;
  prependListener(event: 'connect' | 'acquire' | 'remove', listener: (client: PgClient) => void): unknown;
}
