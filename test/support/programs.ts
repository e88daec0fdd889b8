import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { describe, test } from '@jest/globals';

export function findProgram(name) {
  return [...process.env.PATH.split(delimiter), '/usr/sbin']
    .map((folder) => join(folder, name))
    .find(existsSync);
}

/** A `describe` that skips and says so when something that it needs is missing. Under CI that is a failure. */
export function describeWith(what, found) {
  if (found) return describe;
  if (process.env.CI === 'true') {
    test(`${what} is installed`, () => Promise.reject(new Error(`${what} is missing.`)));
  } else {
    process.stderr.write(`Skipping the tests that need ${what}, which is missing.\n`);
  }
  return describe.skip;
}
