// Builds examples/nextjs from the packed package, and checks hits and freshness on each of Next.js's servers.
import assert from 'node:assert/strict';
import { cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { chromium, type Page } from 'playwright-core';
import { startEmbeddedPostgres } from '../examples/support/embedded-postgres.ts';
import { CONTRACT } from '../test/adapters/http/contract.ts';
import { CACHE_COMPONENTS, CACHED_ROUTE, PRISMA_SINGLETON, PROBES } from './nextjs/additions.ts';
import { Application, NEXT, type Server } from './nextjs/application.ts';

const READERS = ['/', '/api/notes'];
const postgres = await startEmbeddedPostgres();
const database = new pg.Client(postgres.url);
const app = new Application(mkdtempSync(join(tmpdir(), 'nextjs-')), postgres.url);
let noteCount = 0;

const newNote = (): string => `note-${++noteCount}-end`;

async function until(what: string, condition: () => boolean | Promise<boolean>): Promise<void> {
  const deadline = Date.now() + 60_000;
  while (!(await condition())) {
    assert.ok(Date.now() < deadline, `Gave up waiting for ${what}.`);
    await setTimeout(50);
  }
}

async function expectShown(server: Server, paths: string[], note: string): Promise<void> {
  for (const path of paths) assert.ok((await server.request(path)).includes(note), `${path} is stale.`);
}

/** The cache cannot know of a row that is written past it, so an answer without that row was a hit. */
async function expectHits(server: Server, paths: string[]): Promise<void> {
  for (const path of paths) await server.request(path);
  const unseen = newNote();
  await database.query('insert into note (text) values ($1)', [unseen]);
  for (const path of paths) {
    const answer = await server.request(path);
    assert.ok(answer.includes('first-note') && !answer.includes(unseen), `${path} was no hit.`);
  }
}

async function checkRouteHandler(server: Server, paths = READERS): Promise<void> {
  await expectHits(server, paths);
  const note = newNote();
  await server.request('/api/notes', note);
  await expectShown(server, paths, note);
}

async function inBrowser(use: (page: Page) => Promise<void>): Promise<void> {
  const executablePath = process.env.CHROMIUM ?? '/usr/bin/chromium';
  const browser = await chromium.launch({ executablePath, args: ['--disable-background-networking'] });
  try {
    await use(await browser.newPage());
  } finally {
    await browser.close();
  }
}

async function checkServerAction(server: Server): Promise<void> {
  await expectHits(server, READERS);
  const note = newNote();
  await inBrowser(async (page) => {
    await page.goto(server.url);
    await page.getByLabel('Note').fill(note);
    await page.getByRole('button', { name: 'Add' }).click();
    await page.getByText(note).waitFor();
  });
  await expectShown(server, READERS, note);
}

/** A prerendered answer would have no reads, and a script that the bundler had changed would not be allowed to run. */
async function checkInspector(server: Server): Promise<void> {
  await inBrowser(async (page) => {
    await page.goto(`${server.url}/admin/cache`);
    await page.locator('#shapes').getByText('Note.findMany').first().waitFor();
    await page.getByRole('img', { name: /time saved per second\. Latest: \d/ }).waitFor();
  });
}

async function checkResponseCache(server: Server): Promise<void> {
  for (const [name, check] of Object.entries(CONTRACT)) {
    await check(server.url).catch((cause: unknown) => {
      throw new Error(`Failed: the response cache ${name}`, { cause });
    });
  }
}

function holdsRows(page: string): boolean {
  return readFileSync(join(app.folder, `.next/server/app/${page}.html`), 'utf8').includes('first-note');
}

async function checkDefaults(): Promise<void> {
  app.write(PRISMA_SINGLETON);
  app.build();
  assert.deepEqual([holdsRows('plain'), holdsRows('cached')], [true, true]);
  await app.serve([NEXT, 'start', '--hostname', '127.0.0.1'], async (server) => {
    await checkRouteHandler(server);
    await checkServerAction(server);
    await checkResponseCache(server);
    assert.doesNotMatch(server.warnings(), /CacheWarning/);
  });
}

async function checkReloads(): Promise<void> {
  app.write(PRISMA_SINGLETON);
  await app.serve([NEXT, 'dev', '--hostname', '127.0.0.1'], async (server) => {
    await checkRouteHandler(server);
    app.write({ 'lib/db.ts': `${PRISMA_SINGLETON['lib/db.ts']} console.error('reloaded');` });
    await until('the reload', () => server.request('/').then(() => server.warnings().includes('reloaded')));
    await checkRouteHandler(server);
    await server.request('/api/clear', '');
    await until('the warning', () => server.warnings().includes('clear() reaches only one'));
  });
}

async function checkCacheComponents(): Promise<void> {
  app.write({ ...CACHE_COMPONENTS, 'lib/db.ts': readFileSync('examples/nextjs/lib/db.ts', 'utf8') });
  app.build();
  assert.deepEqual([holdsRows('plain'), holdsRows('cached')], [false, false]);
  cpSync(join(app.folder, '.next/static'), join(app.folder, '.next/standalone/.next/static'), {
    recursive: true,
  });
  await app.serve(['.next/standalone/server.js'], async (server) => {
    await checkRouteHandler(server, [...READERS, '/cached']);
    await checkServerAction(server);
    // The running server now prerenders the page again, and its read is a hit.
    await server.request('/api/revalidate', '');
    await checkRouteHandler(server, ['/cached']);
    await checkInspector(server);
    await checkResponseCache(server);
    await server.request('/api/clear', '');
    assert.doesNotMatch(server.warnings(), /CacheWarning|Error/);
  });
}

try {
  await database.connect();
  await database.query(readFileSync('examples/nextjs/prisma/tables.sql', 'utf8'));
  await database.query("insert into note (text) values ('first-note')");
  app.install();
  app.write({ ...PROBES, ...CACHED_ROUTE });
  for (const check of [checkDefaults, checkReloads, checkCacheComponents]) {
    await check();
    console.log(`Passed: ${check.name}`);
  }
} finally {
  await database.end();
  await postgres.stop();
  rmSync(app.folder, { recursive: true, force: true, maxRetries: 5 });
}
