/** The part of a `pg` client that the cache uses. */
export interface PgClient {
  readonly connectionParameters?: Record<string, unknown>;
  query(...args: never[]): unknown;
}

/** The part of a `pg` pool that the cache uses. */
export interface PgPool {
  readonly options?: { onConnect?: unknown };
  readonly _clients?: PgClient[];
  query(sql: string): Promise<unknown>;
  end(...args: unknown[]): unknown;
  connect(callback?: (...args: unknown[]) => void): Promise<PgClient>;
  prependListener(event: 'connect' | 'acquire' | 'remove', listener: (client: PgClient) => void): unknown;
}
