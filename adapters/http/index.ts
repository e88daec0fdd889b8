export { type ResponseCache, responseCache, type ResponseCacheOptions } from './response-cache.ts';
