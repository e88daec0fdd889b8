import { createCache } from 'second-level-cache';
import { responseCache } from 'second-level-cache/http';
import { observePool } from 'second-level-cache/postgres';

// Directus keeps these tables in its own memory, so no statement of a request shows that it depends on them.
const tables = [
  'directus_access',
  'directus_collections',
  'directus_fields',
  'directus_permissions',
  'directus_policies',
  'directus_relations',
];

export default ({ init }, { database }) => {
  const cache = createCache();
  observePool(cache, database);
  const cached = responseCache(cache, { ttl: '1h', dependsOn: { tables } });

  init('middlewares.before', ({ app }) => {
    app.use('/items', (request, response, next) => {
      // A token in the URL may expire, and only Directus can tell.
      if (request.query.access_token) next();
      else cached(request, response, next);
    });
  });
};
