import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { Inject, Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { transform } from '@swc/core';
import { hit, miss, warm } from '../../support/expectations.ts';
import { useFixture } from '../../support/orms.ts';

const fixture = useFixture();
const FOLDER = 'test/adapters/prisma/generated';
const IMPORTS = {
  'second-level-cache': '../../../../src/index.ts',
  'second-level-cache/prisma': '../../../../adapters/prisma/index.ts',
  './generated/client.ts': '../../../support/generated/client.ts',
};

/** The service as the manual prints it. */
async function importRecipe() {
  const [, recipe] = /^## NestJS\n+```ts\n([^]*?)^```/m.exec(readFileSync('docs/prisma.md', 'utf8'));
  const { code } = await transform(
    recipe.replace(/from '(.*)'/g, (_, path) => `from '${IMPORTS[path] ?? path}'`),
    { jsc: { target: 'es2023', parser: { syntax: 'typescript', decorators: true } } },
  );
  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(`${FOLDER}/prisma.service.js`, code);
  return import('./generated/prisma.service.js');
}

test("the manual's PrismaService is injected, hits, evicts, and closes the cache on shutdown", async () => {
  process.env.DATABASE_URL = fixture.url;
  const { PrismaService } = await importRecipe();
  class Countries {
    constructor(prisma) {
      this.prisma = prisma;
    }
  }
  Inject(PrismaService)(Countries, undefined, 0);
  class AppModule {}
  Module({ providers: [PrismaService, Countries] })(AppModule);

  const app = await NestFactory.createApplicationContext(AppModule, { logger: false, abortOnError: false });
  const { prisma } = app.get(Countries);
  fixture.onEnd(() => prisma.$disconnect());
  prisma.cache.on('error', (error) => fixture.errors.push(error));
  const where = { id: 1 };
  const read = async () => (await prisma.country.findUnique({ where })).name;

  expect(await warm(read)).toBe('France');
  await prisma.$transaction((tx) => tx.country.update({ where, data: { name: 'Gaul' } }));
  expect([await miss(read), await hit(read)]).toEqual(['Gaul', 'Gaul']);
  await app.close();
  expect([await miss(read), await miss(read)]).toEqual(['Gaul', 'Gaul']);
});

test('a memoized function works as a field of a service', async () => {
  process.env.DATABASE_URL = fixture.url;
  const { PrismaService } = await importRecipe();
  let runs = 0;
  class Countries {
    greeting = 'Hello';
    constructor(prisma) {
      this.prisma = prisma;
      this.greet = prisma.cache.memoize('greeting', async function (id) {
        runs++;
        return `${this.greeting}, ${(await this.prisma.country.findUnique({ where: { id } })).name}`;
      });
    }
  }
  Inject(PrismaService)(Countries, undefined, 0);
  class AppModule {}
  Module({ providers: [PrismaService, { provide: Countries, useClass: Countries, scope: Scope.REQUEST }] })(
    AppModule,
  );

  const app = await NestFactory.createApplicationContext(AppModule, { logger: false, abortOnError: false });
  const prisma = app.get(PrismaService);
  fixture.onEnd(() => prisma.$disconnect());
  fixture.onEnd(() => app.close());
  prisma.cache.on('error', (error) => fixture.errors.push(error));
  // Each request has an instance of its own.
  const greet = async () => (await app.resolve(Countries)).greet(1);
  const rename = (name) => prisma.country.update({ where: { id: 1 }, data: { name } });

  expect([await warm(greet), runs]).toEqual(['Hello, France', 1]);
  await rename('France');
  expect([await warm(greet), runs]).toEqual(['Hello, France', 1]);
  await rename('Gaul');
  expect([await warm(greet), runs]).toEqual(['Hello, Gaul', 2]);
});
