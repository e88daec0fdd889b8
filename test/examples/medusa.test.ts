import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';

test('the manual gives the very recipe that the benchmark runs', () => {
  expect(readFileSync('docs/medusa.md', 'utf8')).toContain(
    readFileSync('bench/real/medusa/recipe.js', 'utf8'),
  );
});
