import { setImmediate } from 'node:timers/promises';

export const MIB = 2 ** 20;
const ROUNDS = 9;
const ROUND_MS = 120;

export type Cell = string | number;

/** Where a benchmark writes its results. */
export interface Report {
  table(title: string, columns: readonly string[], rows: readonly (readonly Cell[])[]): void;
}

export function median(values: readonly number[]): number {
  return percentile(values, 0.5);
}

export function percentile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length * share)] ?? NaN;
}

export async function heapUsed(): Promise<number> {
  // A weak reference holds its target until the current task has ended.
  await setImmediate();
  globalThis.gc!();
  globalThis.gc!();
  const { heapUsed: heap, arrayBuffers } = process.memoryUsage();
  return heap + arrayBuffers;
}

/**
 * Microseconds per call of each contender: the median of several rounds. The contenders take turns within each round,
 * so that the machine's mood hits all alike. The first round warms up and is not counted.
 */
export async function race<Name extends string>(
  contenders: Record<Name, () => unknown>,
  { rounds = ROUNDS, roundMs = ROUND_MS, warmUpMs = 3 * ROUND_MS } = {},
): Promise<Record<Name, number>> {
  const entries = Object.entries<() => unknown>(contenders).map(([name, call]) => ({
    name,
    call,
    times: [] as number[],
  }));
  for (let round = 0; round <= rounds; round++) {
    for (const { call, times } of round % 2 ? entries : entries.toReversed()) {
      await setImmediate();
      const start = performance.now();
      let calls = 0;
      // In batches, so that reading the clock does not count against the fastest.
      for (
        let batch = 1;
        performance.now() - start < (round === 0 ? warmUpMs : roundMs);
        batch = Math.ceil(calls / 8)
      ) {
        for (let left = batch; left > 0; left--) await call();
        calls += batch;
      }
      if (round > 0) times.push(((performance.now() - start) * 1000) / calls);
    }
  }
  return Object.fromEntries(entries.map(({ name, times }) => [name, median(times)])) as Record<Name, number>;
}
