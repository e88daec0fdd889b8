export { CacheExtension } from './cache-extension.ts';
export { CachedRepository } from './cached-repository.ts';
export { ResultCacheAdapter } from './result-cache-adapter.ts';
