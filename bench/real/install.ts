import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import manifest from '../../package.json' with { type: 'json' };

export const CHECKOUT = join(import.meta.dirname, '../..');
/** Not the temporary folder, where another user could have left code for us to run. */
const INSTALLED = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'second-level-cache-bench');

/** A copy, because a link would find the checkout's `pg` and ORMs in place of the application's. */
function copyBuild(folder: string): void {
  const target = join(folder, 'node_modules', manifest.name);
  const dependencies = Object.keys(manifest.dependencies).map((name) => join('node_modules', name));
  rmSync(target, { recursive: true, force: true });
  for (const path of ['package.json', 'dist', ...dependencies])
    cpSync(join(CHECKOUT, path), join(target, path), { recursive: true });
}

/**
 * Installs what `packageJson` asks for outside the checkout, without running any package's scripts, and adds the
 * checkout's build of the cache. Returns the folder, which later runs reuse while they ask for the same.
 */
export function install(name: string, packageJson: object): string {
  const folder = join(INSTALLED, name);
  const wanted = JSON.stringify({ name: `${name}-bench`, private: true, ...packageJson }, null, 2);
  const receipt = join(folder, 'installed.json');
  if (!existsSync(receipt) || readFileSync(receipt, 'utf8') !== wanted) {
    console.error(`Installing ${name} into ${folder}`);
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, 'package.json'), wanted);
    const flags = ['--ignore-scripts', '--no-audit', '--no-fund', '--no-update-notifier', '--loglevel=error'];
    execFileSync('npm', ['install', ...flags], { cwd: folder, stdio: ['ignore', 'ignore', 'inherit'] });
    writeFileSync(receipt, wanted);
  }
  copyBuild(folder);
  return folder;
}
