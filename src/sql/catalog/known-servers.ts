const MAX_REPLICAS = 64;

/** The servers that have answered at one address: one primary at a time, and any replicas that take turns with it. */
export class KnownServers {
  #primary: string | undefined;
  readonly #replicas = new Set<string>();

  has(server: string): boolean {
    return server === this.#primary || this.#replicas.has(server);
  }

  add(server: string, isReplica: boolean): void {
    if (this.#replicas.size >= MAX_REPLICAS) this.#replicas.clear();
    if (isReplica) this.#replicas.add(server);
    else this.#primary = server;
  }
}
