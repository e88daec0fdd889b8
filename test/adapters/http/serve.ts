import { once } from 'node:events';
import { createServer } from 'node:http';
import pg from 'pg';
import { observePool } from '../../../adapters/postgres/index.ts';

/** Serves on a free port until the test ends, and gives the origin. */
export async function listen(fixture, server) {
  if (typeof server === 'function') server = createServer(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  fixture.onEnd(() => {
    server.close();
    server.closeAllConnections?.();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

export async function openPool(fixture, options = {}) {
  const cache = fixture.cache(options);
  const pool = observePool(cache, new pg.Pool({ connectionString: fixture.url }));
  fixture.onEnd(() => pool.end());
  await pool.query('select');
  await cache.ready();
  return { cache, pool };
}
