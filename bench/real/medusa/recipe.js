import { container } from '@medusajs/framework';
import { defineMiddlewares } from '@medusajs/framework/http';
import { createCache } from 'second-level-cache';
import { responseCache } from 'second-level-cache/http';
import { observePool } from 'second-level-cache/postgres';

const cache = createCache({ maxSize: '256mb', defaults: { ttl: '1h' } });
observePool(cache, container.resolve('__pg_connection__'));

const query = container.resolve('query');
query.graph = cache.memoize('graph', query.graph);

const responses = responseCache(cache, {
  vary: ['x-medusa-locale'],
  // Medusa has checked the login, and looked up the key's sales channels, before a request gets here.
  user: (request) => JSON.stringify([request.auth_context?.actor_id, request.publishable_key_context]),
});
const CATALOG = ['products', 'product-categories', 'collections', 'regions'];

export default defineMiddlewares({
  routes: CATALOG.map((name) => ({ matcher: `/store/${name}`, middlewares: [responses] })),
});
