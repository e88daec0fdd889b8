// Generates the Prisma clients of the tests and examples.
import { execFileSync } from 'node:child_process';
import { globSync } from 'node:fs';

for (const schema of globSync('{test,examples}/**/schema.prisma')) {
  execFileSync(process.execPath, ['node_modules/prisma/build/index.js', 'generate', '--schema', schema], {
    stdio: ['ignore', 'ignore', 'inherit'],
    // Generating needs no engine binary, and naming any file as one keeps Prisma from downloading it.
    env: { ...process.env, CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath },
  });
}
