import { Global, Inject, Module, type OnApplicationShutdown } from '@nestjs/common';
import { type Cache, createCache } from 'second-level-cache';

/** The token by which the cache is injected. */
export const CACHE = Symbol('cache');

@Global()
@Module({
  providers: [{ provide: CACHE, useFactory: () => createCache({ regions: { Country: { ttl: Infinity } } }) }],
  exports: [CACHE],
})
export class CacheModule implements OnApplicationShutdown {
  constructor(@Inject(CACHE) private readonly cache: Cache) {}

  async onApplicationShutdown(): Promise<void> {
    await this.cache.close();
    console.log('The cache is closed.');
  }
}
