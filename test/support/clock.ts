import { parseDuration } from '../../src/options/quantity.ts';

export function fakeClock() {
  let time = 1_700_000_000_000;
  return { now: () => time, advance: (duration) => void (time += parseDuration('duration', duration)) };
}
