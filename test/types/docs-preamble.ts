// The names that the docs' snippets take for granted.
import type { EntityManager } from '@mikro-orm/postgresql';
import type { Cache } from 'second-level-cache';
import type * as model from '../../examples/support/entities.ts';
import type { connect } from '../../examples/api/repositories.ts';

declare global {
  const cache: Cache;
  const prisma: ReturnType<typeof connect>;
  const em: EntityManager;
  const app: import('express').Express;
  const connectionString: string, primaryUrl: string, replicaUrl: string, redisUrl: string;

  type Country = model.Country;
  const Country: typeof model.Country;
  const entities: typeof model.entities;
  const PrismaClient: typeof import('../../examples/support/generated/client.ts').PrismaClient;

  const AsyncLocalStorage: typeof import('node:async_hooks').AsyncLocalStorage;
  const pg: typeof import('pg');
  const PrismaPg: typeof import('@prisma/adapter-pg').PrismaPg;
  const readReplicas: typeof import('@prisma/extension-read-replicas').readReplicas;
  const MikroORM: typeof import('@mikro-orm/postgresql').MikroORM;
  const createCache: typeof import('second-level-cache').createCache;
  const prismaCache: typeof import('second-level-cache/prisma').prismaCache;
  const CacheExtension: typeof import('second-level-cache/mikro-orm').CacheExtension;
  const ResultCacheAdapter: typeof import('second-level-cache/mikro-orm').ResultCacheAdapter;
}
