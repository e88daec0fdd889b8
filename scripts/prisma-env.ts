/** Generating a client needs no engine binary, and naming any file as one keeps Prisma from downloading it. */
export const PRISMA_ENV = {
  CHECKPOINT_DISABLE: '1',
  PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
  PRISMA_QUERY_ENGINE_LIBRARY: process.execPath,
};
