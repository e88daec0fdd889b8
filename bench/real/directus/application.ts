// Installs Directus, and starts it with or without a cache.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CHECKOUT, install } from '../install.ts';
import { type Server, startServer } from '../server.ts';
import { ADMIN_TOKEN } from './magazine.ts';

export const VERSION = '11.17.4';
/** The `directus` command would first ask npm for a newer version. */
const CLI = 'node_modules/@directus/api/dist/cli/run.js';
const RECIPE = join(CHECKOUT, 'examples/directus');

/** The hook extension that each contender runs. */
const HOOKS = {
  Uncached: undefined,
  'Rows only': join(import.meta.dirname, 'rows-only.js'),
  'The recipe': join(RECIPE, 'index.js'),
};
export type Contender = keyof typeof HOOKS;

const ENV = {
  NODE_ENV: 'production',
  TELEMETRY: 'false',
  DB_CLIENT: 'pg',
  SECRET: 'a secret for a server that lives for minutes',
  PUBLIC_URL: 'http://127.0.0.1',
  ADMIN_EMAIL: 'admin@example.com',
  ADMIN_PASSWORD: 'benchmark',
  ADMIN_TOKEN,
  SERVE_APP: 'false',
  // A hit is not logged, so a log of requests would favour the cache.
  LOG_LEVEL: 'warn',
  // It answers 503 once the process is busy, and the benchmark keeps it busy.
  PRESSURE_LIMITER_ENABLED: 'false',
  EXTENSIONS_MUST_LOAD: 'true',
};

function extensionsOf(folder: string, contender: Contender): string {
  return join(folder, 'contenders', contender);
}

function addHook(extensions: string, name: string, source: string): void {
  const manifest = JSON.parse(readFileSync(join(RECIPE, 'package.json'), 'utf8')) as object;
  cpSync(source, join(extensions, name, 'index.js'));
  writeFileSync(join(extensions, name, 'package.json'), JSON.stringify({ ...manifest, name }));
}

export function installDirectus(): string {
  const folder = install('directus', { dependencies: { directus: VERSION } });
  // It needs a compiler, and only sandboxed extensions and scripts in flows call it.
  writeFileSync(join(folder, 'node_modules/isolated-vm/isolated-vm.js'), 'module.exports = {};\n');
  mkdirSync(join(folder, 'uploads'), { recursive: true });
  for (const [contender, hook] of Object.entries(HOOKS)) {
    const extensions = extensionsOf(folder, contender as Contender);
    rmSync(extensions, { recursive: true, force: true });
    addHook(extensions, 'ready', join(import.meta.dirname, 'ready.js'));
    if (hook) addHook(extensions, 'cache', hook);
  }
  return folder;
}

function envOf(folder: string, contender: Contender, url: string): Record<string, string> {
  return { ...ENV, DB_CONNECTION_STRING: url, EXTENSIONS_PATH: extensionsOf(folder, contender) };
}

/** Creates Directus's own tables and its administrator. */
export function bootstrap(folder: string, url: string): void {
  const env = { ...process.env, ...envOf(folder, 'Uncached', url) };
  execFileSync(process.execPath, [CLI, 'bootstrap'], { cwd: folder, env, stdio: 'pipe' });
}

export function startDirectus(folder: string, contender: Contender, url: string): Promise<Server> {
  const env = envOf(folder, contender, url);
  return startServer({ name: contender, folder, args: [CLI, 'start'], env, ready: /^Listening$/m });
}
