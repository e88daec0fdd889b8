import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';

const SOURCE = new URL('../../src/index.ts', import.meta.url).href;

/** Each would keep well over the heap's limit alive, if the cache held what it does not count. */
test.each([
  ['JSON maps', 3000, 'cache.set(`${n}`, JSON.parse(`{${list(300, (k) => `"sku-${n}-${k}":1`)}}`))'],
  ['regions', 200_000, 'cache.region(`user:${n}`).set("name", n)'],
  ['maps by id', 10_000, 'cache.set(`${n}`, list(5, () => JSON.parse(`{"1000":1}`)))'],
  ['values cut from long texts', 1000, 'cache.set(`${n}`, { title: [cut(n)], all: new Set([cut(n)]) })'],
  ['keys cut from long texts', 1000, 'cache.set(cut(n), 1)'],
  ['tags cut from long texts', 1000, 'cache.set(`${n}`, 1, { tags: [cut(n)] })'],
  ['regions cut from long texts', 1000, 'cache.region(cut(n)).set("name", 1)'],
  [
    'long keys that are deleted',
    5000,
    'cache.delete(Buffer.alloc(16_000, `${n}€`, "utf16le").toString("utf16le"))',
  ],
])('a process with a heap of 48 MB survives %s', async (_, count, step) => {
  const program = `
    import { createCache } from ${JSON.stringify(SOURCE)};
    const list = (length, itemOf) => Array.from({ length }, (_, index) => itemOf(index));
    const cut = (n) => Buffer.alloc(200_000, n + ' ').toString().slice(0, 40);
    const cache = createCache({ maxSize: '4mb' });
    for (let n = 0; n < ${count}; n++) await ${step};
    await cache.set('last', 'alive');
    console.log(await cache.get('last'));`;
  const flags = ['--max-old-space-size=48', '--input-type=module', '--eval', program];
  const { stdout } = await promisify(execFile)(process.execPath, flags);
  expect(stdout).toBe('alive\n');
});
