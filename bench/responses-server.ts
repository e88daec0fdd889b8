// One contender of bench/responses.ts.
import express from 'express';
import pg from 'pg';
import { createCache } from 'second-level-cache';
import { responseCache } from 'second-level-cache/http';
import { observePool } from 'second-level-cache/postgres';

const [contender, port, connectionString] = process.argv.slice(2);
const pool = new pg.Pool({ connectionString });
const app = express();
let loads = 0;

async function load(count: string): Promise<Buffer> {
  loads++;
  const { rows } = await pool.query('select id, md5(id::text) from generate_series(1, $1::int) id', [count]);
  return Buffer.from(JSON.stringify(rows));
}

app.get('/usage', (_request, response) => {
  const { user, system } = process.cpuUsage();
  response.json({ cpu: user + system, loads });
});

if (contender === 'hit') {
  const cache = createCache();
  observePool(cache, pool);
  await pool.query('select');
  await cache.ready();
  app.get('/rows/:count', responseCache(cache, { ttl: '1h' }), async ({ params }, response) => {
    response.type('json').send(await load(params.count as string));
  });
} else {
  const buffers = new Map<string, Buffer>();
  app.get('/rows/:count', async ({ params: { count } }, response) => {
    if (!buffers.has(count)) buffers.set(count, await load(count));
    response.setHeader('Content-Type', 'application/json; charset=utf-8');
    if (contender === 'send') response.send(buffers.get(count));
    else response.end(buffers.get(count));
  });
}

app.listen(Number(port), '127.0.0.1', () => console.log('Listening'));
