export type {
  CacheArgument,
  CachedModel,
  CachedReads,
  CacheExtension,
  ReadArgs,
  Returned,
} from './cached-reads.ts';
export { CachedRepository } from './cached-repository.ts';
export { prismaCache, type PrismaCacheOptions } from './prisma-cache.ts';
