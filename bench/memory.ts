// The real heap of a full cache against `maxSize`, and whether it stops growing. Needs --expose-gc.
import { execFileSync } from 'node:child_process';
import pg from 'pg';
import { type Cache, createCache } from 'second-level-cache';
import { observePool } from 'second-level-cache/postgres';
import { ourCache, ourPrisma } from './contenders.ts';
import { type Cell, heapUsed, MIB, type Report } from './measuring.ts';
import { openStage } from './stage.ts';

const MAX_SIZE = 16 * MIB;

const row = (id: number) =>
  JSON.parse(`{"id":${id},"name":"Customer ${id}","email":"customer${id}@example.com"}`) as object;

const listOf = <Item>(length: number, itemOf: (index: number) => Item) =>
  Array.from({ length }, (_, index) => itemOf(index));

const jsonOf = (length: number, keyOf: (index: number) => string | number) =>
  JSON.parse(`{${listOf(length, (index) => `"${keyOf(index)}":${index}`).join()}}`) as object;

const textOf = (length: number, index: number) => Buffer.alloc(length, `${index} `).toString();

type Fill = (cache: Cache, index: number) => Promise<unknown>;

const setting =
  (valueOf: (index: number) => unknown): Fill =>
  (cache, index) =>
    cache.set(`key ${index}`, valueOf(index));

const twice =
  (fill: Fill): Fill =>
  (cache, index) =>
    fill(cache, index >> 1);

const jsonMap = (index: number) => jsonOf(300, (n) => `sku-${index}-${n}`);

/** Each count fills the cache several times over. */
const SHAPES: Record<string, [count: number, fill: Fill]> = {
  numbers: [150_000, setting((index) => index)],
  'one row with a date': [100_000, setting((index) => ({ ...row(index), createdAt: new Date(index) }))],
  'lists of 100 rows': [5000, setting((index) => listOf(100, (n) => row(index * 100 + n)))],
  'one row of 200 columns': [20_000, setting(() => jsonOf(200, (n) => `column_${n}`))],
  'JSON maps of 5 distinct keys': [40_000, setting((index) => jsonOf(5, (n) => `sku-${index}-${n}`))],
  'JSON maps of 300 distinct keys': [1500, setting(jsonMap)],
  'the same, each under two keys': [3000, setting((index) => jsonMap(index >> 1))],
  'JSON maps of 2,000 distinct keys': [400, setting((index) => jsonOf(2000, (n) => `sku-${index}-${n}`))],
  'JSON maps by small ids': [10_000, setting((index) => jsonOf(3, (n) => (index % 900) + n * 20))],
  'small JSON maps, then lists of rows': [
    20_000,
    setting((index) =>
      index < 5000 || index % 2
        ? jsonOf(3, (n) => `sku-${index}-${n}`)
        : listOf(20, () => jsonOf(3, (m) => `c${index >> 12}${m}`)),
    ),
  ],
  'sets of 70 numbers': [20_000, setting(() => new Set(listOf(70, (n) => n)))],
  'small buffers': [50_000, setting((index) => Buffer.from(`bytes ${index}`))],
  '10 KB of text': [5000, setting((index) => textOf(10_000, index))],
  '1 KB cut from 20 KB of two-byte text': [
    20_000,
    setting((index) => `${textOf(10_000, index)}€`.slice(0, 1000)),
  ],
  'keys of 4,000 characters, each set twice': [
    20_000,
    twice((cache, index) => cache.set(textOf(4000, index), 1)),
  ],
  '50 tags of its own, each set twice': [
    10_000,
    twice((cache, index) =>
      cache.set(`key ${index}`, 1, { tags: listOf(50, (n) => `tag ${index} of ${n}`) }),
    ),
  ],
  'a region for each value': [100_000, (cache, index) => cache.region(`user:${index}`).set('name', index)],
};

async function prismaReads(): Promise<Cell[]> {
  await using stage = await openStage();
  const cache = ourCache(stage, { maxSize: MAX_SIZE });
  const prisma = ourPrisma(stage, cache);
  const read = (id: number) =>
    prisma.city.findUnique({ where: { id }, include: { state: true }, cache: true });
  for (let id = 1; id < 1000; id++) await read(id);
  cache.compact(1);
  const before = await heapUsed();
  for (let id = 1; id < 30_000; id++) await read(id);
  return [
    'Prisma reads by id, with a parent',
    cache.stats().entries,
    ((await heapUsed()) - before) / MAX_SIZE,
  ];
}

export async function values(name: string): Promise<Cell[]> {
  const [count, fill] = SHAPES[name]!;
  const before = await heapUsed();
  await using cache = createCache({ maxSize: MAX_SIZE });
  for (let index = 0; index < count; index++) await fill(cache, index);
  return [name, cache.stats().entries, ((await heapUsed()) - before) / MAX_SIZE];
}

/** V8 frees the hidden classes of one cache late, and they would be taken off the figure of the next. */
function valuesInOwnProcess(name: string): Cell[] {
  const program = `import { values } from ${JSON.stringify(import.meta.url)};
    console.log(JSON.stringify(await values(process.argv[1])));`;
  const flags = ['--expose-gc', '--input-type=module', '--eval', program, name];
  return JSON.parse(execFileSync(process.execPath, flags, { encoding: 'utf8' })) as Cell[];
}

/** Ever new statements fill all that is kept beside the entries: syntax trees, footprints and query shapes. */
async function statements(): Promise<Cell[][]> {
  await using stage = await openStage();
  const pool = new pg.Pool({ connectionString: stage.url, options: `-c search_path=${stage.schema}` });
  stage.onEnd(() => pool.end());
  const cache = ourCache(stage, { maxSize: MAX_SIZE });
  observePool(cache, pool, { reads: true });
  await cache.ready();
  const before = await heapUsed();
  const rows = [];
  for (const [count, columns] of [
    [12_000, 1],
    [6000, 10],
    [3000, 100],
  ] as const) {
    for (let index = 0; index < count; index++) {
      const list = listOf(columns, (n) => `c.name as n${index}_${n}`).join();
      const sql = `select ${list}, s.name from city c join state s on s.id = c.state_id where c.id = $1`;
      await cache.withPolicy({}, () => pool.query(sql, [1 + (index % 1000)]));
    }
    const [heap, { size }] = [(await heapUsed()) - before, cache.stats()];
    rows.push([`${count.toLocaleString('en')} with ${columns + 1} columns`, size / MIB, (heap - size) / MIB]);
  }
  return rows;
}

export async function memory(report: Report): Promise<void> {
  const rows: Cell[][] = [];
  for (const name in SHAPES) rows.push(valuesInOwnProcess(name));
  rows.push(await prismaReads());
  report.table('Real heap of a full 16 MiB cache', ['Values', 'Entries', 'Heap / maxSize'], rows);
  report.table(
    'Distinct statements through a 16 MiB cache',
    ['Statements, in turn', 'Entries, MiB', 'Other heap, MiB'],
    await statements(),
  );

  const before = await heapUsed();
  await using cache = createCache({ maxSize: MAX_SIZE });
  const growth = [];
  for (let index = 1; index <= 1_000_000; index++) {
    await cache.set(`key ${index}`, row(index), { tags: [`tag ${index}`] });
    if (index % 200_000 === 0) growth.push([index, ((await heapUsed()) - before) / MIB]);
  }
  report.table(
    'Distinct keys, each with a tag of its own, through a 16 MiB cache',
    ['Keys so far', 'Heap, MiB'],
    growth,
  );
}
