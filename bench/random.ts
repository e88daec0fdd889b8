/** A seeded source of numbers from 0 up to 1 (Park and Miller's generator). */
export function seededRandom(seed: number): () => number {
  let state = seed;
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
}

/** Draws from 0 up to `count` with Zipf exponent 0.99. The lowest numbers are the popular ones. */
export function zipfRank(count: number, random: () => number): () => number {
  let total = 0;
  const bounds = Array.from({ length: count }, (_, rank) => (total += (rank + 1) ** -0.99));
  return () => {
    const target = random() * total;
    let [low, high] = [0, count - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (bounds[middle]! < target) low = middle + 1;
      else high = middle;
    }
    return low;
  };
}

/** Draws from 1 to `count` with Zipf exponent 0.99. The popular numbers are scattered, not the lowest. */
export function zipf(count: number, random: () => number): () => number {
  const rank = zipfRank(count, random);
  return () => ((rank() * 7919) % count) + 1;
}
