import { MikroOrmModule } from '@mikro-orm/nestjs';
import { PostgreSqlDriver } from '@mikro-orm/postgresql';
import { type DynamicModule, Module } from '@nestjs/common';
import type { Cache } from 'second-level-cache';
import { CacheExtension, ResultCacheAdapter } from 'second-level-cache/mikro-orm';
import { entities } from '../support/entities.ts';
import { CACHE, CacheModule } from './cache.module.ts';
import { CountriesController } from './countries.controller.ts';

@Module({ imports: [CacheModule], controllers: [CountriesController] })
export class AppModule {
  static on({ url, schema }: { url: string; schema: string }): DynamicModule {
    const orm = MikroOrmModule.forRootAsync({
      driver: PostgreSqlDriver,
      inject: [CACHE],
      useFactory: (cache: Cache) => ({
        driver: PostgreSqlDriver,
        entities,
        clientUrl: url,
        schema,
        resultCache: { adapter: ResultCacheAdapter, options: { cache } },
        extensions: [CacheExtension],
      }),
    });
    return { module: AppModule, imports: [orm] };
  }
}
