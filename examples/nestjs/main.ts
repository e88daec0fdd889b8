// npm run example:nestjs. PORT chooses the port.
import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { openLocationsDatabase } from '../support/locations-database.ts';
import { AppModule } from './app.module.ts';

const database = await openLocationsDatabase();
const app = await NestFactory.create(
  AppModule.on(database),
  new FastifyAdapter({ forceCloseConnections: true }),
  { logger: ['error', 'warn'] },
);

// The example's database has to outlast the application, so the signals are handled here and not by enableShutdownHooks.
let closing: Promise<void> | undefined;
const close = (): Promise<void> => (closing ??= app.close().then(database.close));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void close());
try {
  await app.listen(Number(process.env.PORT ?? 3000), '127.0.0.1');
  console.log(`Listening on ${await app.getUrl()}. Try /countries/FR twice, and then /cache.`);
} catch (error) {
  console.error(`${(error as Error).message}. Set PORT to another port.`);
  process.exitCode = 1;
  await close();
}
