// Builds the released commits into generated/, for whatever compares this build with them.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** By folder. `released` is the latest. */
const COMMITS = { 'released-0.1': 'a25f792', released: 'c67f6c9' };
const SOURCES = ['src', 'adapters', 'scripts', 'package.json', 'tsconfig.json'];
const ROOT = join(import.meta.dirname, '..');

function archive(commit: string): Buffer {
  try {
    return execFileSync('git', ['archive', commit, ...SOURCES], { cwd: ROOT, maxBuffer: Infinity });
  } catch (cause) {
    throw new Error(`git cannot read the released commit ${commit}. Use a clone with full history.`, {
      cause,
    });
  }
}

for (const [name, commit] of Object.entries(COMMITS)) {
  const folder = join(ROOT, 'generated', name);
  const stamp = join(folder, `built-${commit}`);
  if (existsSync(stamp)) continue;
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  execFileSync('tar', ['-x'], { cwd: folder, input: archive(commit) });
  // Jest refuses two packages of one name in a checkout.
  const manifest = join(folder, 'package.json');
  writeFileSync(manifest, JSON.stringify({ ...JSON.parse(readFileSync(manifest, 'utf8')), name }));
  execFileSync(process.execPath, ['scripts/build.js'], { cwd: folder, stdio: 'inherit' });
  writeFileSync(stamp, '');
}
