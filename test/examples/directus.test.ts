import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';

test.each(['index.js', 'package.json'])('the manual shows the very %s that the benchmark runs', (name) => {
  expect(readFileSync('docs/directus.md', 'utf8')).toContain(
    readFileSync(`examples/directus/${name}`, 'utf8'),
  );
});
