import { readFileSync } from 'node:fs';
import type { FastifyInstance } from 'fastify';
import type { Cache } from 'second-level-cache';

const KEPT_EVICTIONS = 12;

/** A page that shows what the cache does, and the data behind it. */
export function dashboardRoutes(app: FastifyInstance, cache: Cache): void {
  const page = readFileSync(new URL('dashboard.html', import.meta.url), 'utf8');
  let evictions: object[] = [];
  cache.on('eviction', ({ region, operation, reason, changed }) => {
    const cause = changed
      ? `change to ${[...changed.tables, ...changed.regions, ...changed.tags].join(', ') || 'the cache'}`
      : '';
    evictions = [{ at: Date.now(), region, operation, reason, cause }, ...evictions].slice(0, KEPT_EVICTIONS);
  });

  app.get('/', (_, reply) => reply.type('text/html').send(page));
  app.get('/cache', () => ({ regions: cache.stats().regions, evictions }));
}
