// Tests what users get: the packed package, installed outside the checkout with none of its peers.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { buildSync } from 'esbuild';
import { createDatabase } from '../support/database.ts';

const EXPORTS = {
  '': ['CacheError', 'createCache'],
  '/prisma': ['CachedRepository', 'prismaCache'],
  '/mikro-orm': ['CacheExtension', 'CachedRepository', 'ResultCacheAdapter'],
  '/postgres': ['changeFeedSql', 'observePool', 'postgresChangeFeed'],
  '/redis': ['redisBackplane'],
  '/opentelemetry': ['instrument'],
  '/http': ['responseCache'],
  '/inspector': ['inspector'],
};

const folder = mkdtempSync(join(tmpdir(), 'installed-'));
const run = (command, args, cwd = folder) =>
  execFileSync(command, args, { cwd, encoding: 'utf8', timeout: 150_000 }).trim();
const evaluate = (type, code, cwd?) => run(process.execPath, [`--input-type=${type}`, '--eval', code], cwd);
let tarball;

beforeAll(() => {
  tarball = join(
    folder,
    run('npm', ['pack', '--ignore-scripts', '--silent', '--pack-destination', folder], '.'),
  );
  writeFileSync(join(folder, 'package.json'), '{}');
  run('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', tarball]);
}, 180_000);

afterAll(() => rmSync(folder, { recursive: true }));

test.each(Object.entries(EXPORTS))(
  '"second-level-cache%s" exports exactly its public names, by import and by require',
  (path, names) => {
    // The bundler may rename a function or class, which would show in messages.
    const label = '([key, { name }]) => (key === name ? key : `${key} named ${name}`)';
    const list = (loaded) => `console.log(Object.entries(${loaded}).map(${label}).sort().join())`;
    expect(evaluate('module', list(`await import('second-level-cache${path}')`), '.')).toBe(names.join());
    expect(evaluate('commonjs', list(`require('second-level-cache${path}')`), '.')).toBe(names.join());
  },
);

test('the core works with no peer, loads no parser, and lets the process end', () => {
  const code = `
    const cache = require('second-level-cache').createCache();
    cache.getOrSet('key', () => 1).then(() => cache.get('key')).then((value) => {
      console.log(value, Object.keys(require.cache).some((path) => /libpg-query|\\/sql\\//.test(path)));
    });`;
  expect(evaluate('commonjs', code)).toBe('1 false');
});

test("an adapter needs no other adapter's peer, and takes a cache from the other build", () => {
  const code = `
    import { createRequire } from 'node:module';
    import { prismaCache } from 'second-level-cache/prisma';
    import 'second-level-cache/http';
    import 'second-level-cache/postgres';
    import 'second-level-cache/redis';
    const cache = createRequire(import.meta.url)('second-level-cache').createCache();
    console.log(Object.keys(prismaCache(cache, { provider: 'postgres', connect() {} })).join());
    await cache.ready();`;
  expect(evaluate('module', code)).toBe('adapter,attach,extension');
});

test('the command is installed', () => {
  expect(run('npx', ['--no-install', 'second-level-cache', 'feed-sql', 'country'])).toContain(
    `array['"country"']`,
  );
});

test.each([
  ['publint', ['--strict']],
  ['attw', ['--format', 'ascii']],
])(
  '%s finds nothing',
  (tool, flags) => {
    const { status, stdout, stderr } = spawnSync(resolve('node_modules/.bin', tool), [tarball, ...flags], {
      encoding: 'utf8',
    });
    expect({ status, output: status === 0 ? '' : stdout + stderr }).toEqual({ status: 0, output: '' });
  },
  120_000,
);

/** Reads twice, writes and reads again. It prints the three answers, the hits, and the reads that reached pg. */
const mainJob = (url, load) => `
  ${load('pg', 'pg')}
  ${load('{ createCache }', 'second-level-cache')}
  ${load('{ observePool }', 'second-level-cache/postgres')}
  const cache = createCache();
  const pool = observePool(cache, new pg.Pool({ connectionString: ${JSON.stringify(url)} }));
  let sent = 0;
  const count = () => cache.getOrSet('count', async () => (sent++, await pool.query('select from tag')).rowCount);
  (async () => {
    const answers = [await count(), await count(), await pool.query('delete from tag').then(count)];
    console.log([...answers, cache.stats().hits, sent].join(' '));
    await pool.end();
  })();`;
const byImport = (names, path) => `import ${names} from '${path}';`;
const byRequire = (names, path) => `const ${names} = require('${path}');`;

/** Writes the main job into `place`, and expects it to work, with no warning, when `start` runs it. */
async function expectMainJob(place, load, start) {
  const database = await createDatabase();
  const file = join(place, load === byImport ? 'app.mjs' : 'app.cjs');
  try {
    writeFileSync(file, mainJob(database.url, load));
    const { stdout, stderr } = start(file);
    expect({ stdout, stderr }).toEqual({ stdout: '2 2 0 1 2\n', stderr: '' });
  } finally {
    await database.drop();
  }
}

const launch = (program, ...args) => spawnSync(program, args, { encoding: 'utf8', timeout: 60_000 });

test.each([
  ['esm', 'import', byImport],
  ['cjs', 'import', byImport],
  ['cjs', 'require', byRequire],
])('the main job runs from a single %s file, bundled by %s', (format, _, load) =>
  expectMainJob(folder, load, (file) => {
    const elsewhere = mkdtempSync(join(tmpdir(), 'bundle-'));
    const outfile = join(elsewhere, format === 'esm' ? 'bundle.mjs' : 'bundle.cjs');
    // pg itself needs this in an ES module.
    const js = "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);";
    try {
      buildSync({
        entryPoints: [file],
        outfile,
        format,
        bundle: true,
        minify: true,
        platform: 'node',
        alias: { pg: resolve('node_modules/pg') },
        banner: format === 'esm' ? { js } : {},
      });
      return launch(process.execPath, outfile);
    } finally {
      rmSync(elsewhere, { recursive: true });
    }
  }),
);

test('a parser that cannot load names the remedy', () => {
  const code = `
    delete globalThis.WebAssembly;
    const cache = require('second-level-cache').createCache();
    cache.on('error', ({ message }) => console.log(message));
    require('second-level-cache/prisma').prismaCache(cache, { provider: 'postgres', connect() {} });`;
  expect(evaluate('commonjs', code)).toMatch(/SQL parser failed: .*WebAssembly enabled.*external/);
});

test("parsing does not set V8's optimizer to work on the grammar, and leaves V8's flags as they were", async () => {
  // The tag is a hash of the flags. The one set here makes the optimizer finish before the read returns.
  const code = (url) => `
    const v8 = require('node:v8');
    v8.setFlagsFromString('--wasm-sync-tier-up');
    const tag = v8.cachedDataVersionTag();
    const cache = require('second-level-cache').createCache();
    const pool = new (require('pg').Pool)({ connectionString: ${JSON.stringify(url)} });
    require('second-level-cache/postgres').observePool(cache, pool);
    cache.getOrSet('key', async () => (await pool.query('select 1, 2, 3, 4, 5, 6, 7, 8 from tag')).rowCount).then(() => {
      console.log(tag === v8.cachedDataVersionTag(), process.resourceUsage().maxRSS < 300 * 1024);
      return pool.end();
    });`;
  const database = await createDatabase();
  try {
    const { stdout } = spawnSync(process.execPath, { input: code(database.url), encoding: 'utf8' });
    expect(stdout).toBe('true true\n');
  } finally {
    await database.drop();
  }
});

describe('with other tools', () => {
  const TOOLS = { pnpm: '12.30.1', bun: '1.5.0' };
  const tools = mkdtempSync(join(tmpdir(), 'tools-'));
  const tool = (name) => join(tools, 'node_modules/.bin', name);
  const project = mkdtempSync(join(tmpdir(), 'pnpm-'));

  beforeAll(() => {
    const manifest = { dependencies: TOOLS, allowScripts: { pnpm: true, bun: true } };
    writeFileSync(join(tools, 'package.json'), JSON.stringify(manifest));
    run('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund'], tools);
    writeFileSync(join(project, 'package.json'), '{}');
    const registry = run('npm', ['config', 'get', 'registry']);
    run(tool('pnpm'), ['add', '--ignore-scripts', `--registry=${registry}`, tarball, 'pg@8.23.1'], project);
  }, 300_000);

  afterAll(() => [tools, project].forEach((path) => rmSync(path, { recursive: true })));

  test.each([
    ['Node', 'import', process.execPath, byImport],
    ['Node', 'require', process.execPath, byRequire],
    ['Bun', 'import', tool('bun'), byImport],
    ['Bun', 'require', tool('bun'), byRequire],
  ])('installed by pnpm, the main job runs under %s by %s', (_runtime, _way, program, load) =>
    expectMainJob(project, load, (file) => launch(program, file)),
  );
});
