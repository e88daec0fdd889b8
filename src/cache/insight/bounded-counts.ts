/** Counts by name, for at most so many names. */
export class BoundedCounts {
  /** Whether a name has had no room. */
  hasOverflowed = false;
  /** Made when first needed, since every query shape has one. */
  #counts: Map<string, number> | undefined;
  readonly #limit: number;

  constructor(limit: number) {
    this.#limit = limit;
  }

  add(name: string): void {
    this.#counts ??= new Map();
    const count = this.#counts.get(name);
    if (count === undefined && this.#counts.size >= this.#limit) this.hasOverflowed = true;
    else this.#counts.set(name, (count ?? 0) + 1);
  }

  /** The highest first. */
  ranking(): [name: string, count: number][] {
    return [...(this.#counts ?? [])].sort(([, a], [, b]) => b - a);
  }
}
