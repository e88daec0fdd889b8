import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { once } from 'node:events';
import { connect, createServer as createHttp2Server } from 'node:http2';
import { text } from 'node:stream/consumers';
import compression from 'compression';
import express from 'express';
import { Hono } from 'hono';
import { compress } from 'hono/compress';
import { describe, expect, jest, test } from '@jest/globals';
import { responseCache } from '../../../adapters/http/index.ts';
import { hostOf } from '../../../src/cache/adapter-host.ts';
import { eventually } from '../../support/eventually.ts';
import { ORMS, useFixture } from '../../support/orms.ts';
import { ask, open } from './client.ts';
import { listen, openPool } from './serve.ts';

const fixture = useFixture();
const GZIP = { 'accept-encoding': 'gzip' };
const PAGE = 'http://shop.test/';

async function setUp(options = {}, cacheOptions = {}) {
  const { cache, pool } = await openPool(fixture, cacheOptions);
  const site = {
    cache,
    pool,
    runs: 0,
    responses: responseCache(cache, options),
    async read() {
      site.runs++;
      return (await pool.query('select name from country where id = 1')).rows[0].name;
    },
  };
  return site;
}

/** An Express application whose handler gets the name that has been read. */
async function serve(handler, { before = [], after = [], options, cacheOptions } = {}) {
  const site = await setUp(options, cacheOptions);
  const route = async (request, response) => handler(response, await site.read(), request, site);
  const app = express()
    .set('env', 'test')
    .use([...before, site.responses, ...after, route]);
  return Object.assign(site, { url: await listen(fixture, app) });
}

const send = (response, name) => response.send(name);
const twice = async (url, headers?) => [await ask(url, headers), await ask(url, headers)];
const outcomes = (answers) => answers.map(({ cache, body }) => [cache, body]);
const STORED = [
  ['fwd=miss', 'France'],
  ['hit', 'France'],
];

/** Middleware that acts as the head is sent, as those built on the package on-headers do. */
const onHeaders = (listener) => (request, response, next) => {
  const { writeHead } = response;
  response.writeHead = (...args) => {
    listener(response, request);
    return writeHead.apply(response, args);
  };
  next();
};

test.each([
  [{ vary: ['a, b'] }, 'Each of options.vary must be the name of one header'],
  [{ vary: ['*'] }, 'the name of one header'],
  [{ user: 'id' }, 'options.user must be a function'],
  [{ region: '' }, 'options.region must be a non-empty string'],
  [{ tll: 5 }, 'Did you mean "ttl"?'],
])('refuses the options %j', (options, message) => {
  expect(() => responseCache(fixture.cache(), options)).toThrow(message);
});

test.each(ORMS)('a write through $name evicts a response, and one to another row does not', async (kind) => {
  const orm = await fixture.open(kind);
  let runs = 0;
  const handler = responseCache(orm.cache).fetch(async () => {
    runs++;
    return Response.json(await orm.query('select name from country where id = 1'));
  });
  const get = async () => [(await (await handler(new Request(PAGE))).json())[0].name, runs];
  expect(await get()).toEqual(['France', 1]);
  await orm.query("update country set name = 'Other' where id = 2 returning id");
  expect(await get()).toEqual(['France', 1]);
  await orm.query("update country set name = 'Gaul' where id = 1 returning id");
  expect(await get()).toEqual(['Gaul', 2]);
});

test('a response is rechecked after a write that changes none of its answers', async () => {
  const site = await serve(send);
  await ask(site.url);
  await site.pool.query('update country set name = name');
  expect([outcomes([await ask(site.url)]), site.runs]).toEqual([[['hit', 'France']], 1]);
});

test('the report shows the statement that keeps a response from being stored', async () => {
  const site = await serve(
    async (response, _, __, { pool }) => response.json((await pool.query('select random()')).rows),
    { options: { region: 'Pages' } },
  );
  expect((await twice(site.url))[1].cache).toBe('fwd=miss; detail=volatile');
  const shape = site.cache.report().shapes.find(({ region }) => region === 'Pages');
  expect(JSON.stringify(shape.refusedBy)).toContain('random()');
});

test('takes the options of a value', async () => {
  const site = await serve(send, { options: { ttl: '10s', tags: ['pages'], staleWhileRevalidate: '1h' } });
  expect(outcomes(await twice(site.url))).toEqual(STORED);
  await site.cache.invalidate({ tags: ['pages'] });
  expect(outcomes(await twice(site.url))).toEqual(STORED);
  fixture.clock.advance(10_001);
  expect(outcomes(await twice(site.url))).toEqual(STORED);
});

test('a disabled cache leaves responses alone', async () => {
  const site = await serve(send, { cacheOptions: { enabled: false } });
  expect(outcomes(await twice(site.url))).toEqual([
    [undefined, 'France'],
    [undefined, 'France'],
  ]);
});

describe('the key', () => {
  test('holds the path that a router has taken off the URL', async () => {
    const site = await setUp();
    const router = express.Router().use(site.responses, async (request, response) => {
      response.send(`${request.baseUrl} ${await site.read()}`);
    });
    const url = await listen(fixture, express().use(['/a', '/b'], router));
    expect([(await ask(`${url}/a/x`)).body, (await ask(`${url}/b/x`)).body]).toEqual([
      '/a France',
      '/b France',
    ]);
  });

  test("holds the host in Forwarded, but not the client's address", async () => {
    const { url } = await serve(send);
    const via = async (forwarded) => (await ask(url, { forwarded })).cache;
    expect(await via('for=10.0.0.1;host=a.test')).toBe('fwd=miss');
    expect(await via('for="[::1]:80";host=a.test')).toBe('hit');
    expect(await via('for=10.0.0.1;host=b.test')).toBe('fwd=miss');
  });

  describe('holds the scope', () => {
    const tenant = new AsyncLocalStorage();
    const enter = (request, _, next) => tenant.run(request.headers['x-tenant'], next);
    const cacheOptions = { scope: () => tenant.getStore() };
    const sendTenant = (response) => response.send(tenant.getStore());

    test.each([
      ['that earlier middleware has entered', { before: [enter] }, 'hit'],
      ['or else nothing is stored', { after: [enter] }, 'fwd=miss; detail=tenant-not-in-key'],
    ])('%s', async (_, place, status) => {
      const { url } = await serve(sendTenant, { ...place, cacheOptions });
      for (const name of ['a', 'b'])
        expect((await twice(url, { 'x-tenant': name }))[1]).toMatchObject({ cache: status, body: name });
    });
  });

  test('holds what earlier middleware varies by, even if it says so only sometimes', async () => {
    const translate = (request, response, next) => {
      if (request.headers['x-language']) response.vary('X-Language');
      next();
    };
    const { url } = await serve(
      (response, _, { headers }) => response.vary('Accept').send(headers['x-language'] ?? 'none'),
      { before: [translate] },
    );
    await ask(url);
    await ask(url, { 'x-language': 'de' });
    const [, hit] = await twice(url, { 'x-language': 'fr' });
    expect(hit).toMatchObject({ cache: 'hit', body: 'fr', headers: { vary: 'X-Language, Accept' } });
  });

  test('holds a Vary that is added as the head leaves, by the value that the client sent', async () => {
    const handler = (response, _, { headers }) => {
      const size = headers['x-size'];
      delete headers['x-size'];
      response.send(size ?? 'none');
    };
    const { url } = await serve(handler, { before: [onHeaders((response) => response.vary('x-size'))] });
    await ask(url, { 'x-size': 's' });
    expect((await ask(url)).body).toBe('none');
    expect(outcomes([await ask(url, { 'x-size': 's' })])).toEqual([['hit', 's']]);
  });

  test('cannot hold a body, so a GET with one passes by', async () => {
    const { url } = await serve((response, _, { body }) => response.json(body), { after: [express.json()] });
    for (const body of ['{"a":1}', '{"a":2}']) {
      const headers = { 'content-type': 'application/json', 'content-length': 7 };
      expect(await ask(url, headers, { body })).toMatchObject({ cache: 'fwd=bypass; detail=body', body });
    }
  });
});

describe('user', () => {
  test('may be asynchronous, and 0 is a name', async () => {
    const { url } = await serve(send, { options: { user: async () => 0 } });
    expect(outcomes(await twice(url, { cookie: 'a=b' }))).toEqual(STORED);
  });

  test.each([
    ['throws', ({ url }) => JSON.parse(url), 'CALLBACK_FAILED'],
    ['rejects', async ({ url }) => JSON.parse(url), 'CALLBACK_FAILED'],
    ['gives an object', ({ url }) => ({ url }), 'INVALID_OPTION'],
    ['gives true', () => true, 'INVALID_OPTION'],
  ])('that %s lets the request pass by, and is reported without the URL', async (_, user, code) => {
    const { url } = await serve(send, { options: { user } });
    expect(outcomes([await ask(`${url}/secret`)])).toEqual([['fwd=bypass; detail=user', 'France']]);
    expect(fixture.errors[0].message).not.toContain('secret');
    expect(fixture.takeErrors()).toEqual([code]);
  });
});

describe('headers', () => {
  test.each(['before', 'after'])(
    'a cookie set at the last moment, %s the cache, keeps a response out',
    async (place) => {
      const site = await serve(send, { [place]: [onHeaders((response) => response.cookie('a', 'b'))] });
      await twice(site.url);
      expect(site.runs).toBe(2);
    },
  );

  test("earlier middleware's listeners run once for each response, and later ones are replayed", async () => {
    let count = 0;
    const stamp = (name) => onHeaders((response) => response.append(name, String(++count)));
    const { url } = await serve(send, { before: [stamp('x-outer')], after: [stamp('x-inner')] });
    const stamps = (await twice(url)).map(({ headers }) => [headers['x-inner'], headers['x-outer']]);
    expect(stamps).toEqual([
      ['1', '2'],
      ['1', '3'],
    ]);
  });

  test.each([
    ['set', 'no-cache', (response) => response.set('cache-control', 'no-cache')],
    ['removed', undefined, (response) => response.removeHeader('cache-control')],
  ])(
    'a header that the handler has %s stays so, also if that changed nothing at first',
    async (_, value, change) => {
      const earlier = ({ headers }, response, next) => {
        if (headers['x-public'] || value) response.set('cache-control', headers['x-public'] ?? value);
        next();
      };
      const { url } = await serve((response, name) => (change(response), response.send(name)), {
        before: [earlier],
      });
      const answers = [...(await twice(url)), ...(await twice(url, { 'x-public': 'public' }))];
      expect(outcomes(answers)).toEqual([...STORED, ...STORED]);
      expect(answers.map(({ headers }) => headers['cache-control'])).toEqual(Array(4).fill(value));
    },
  );

  test('a header that the handler appends to keeps an earlier value that the first request lacked', async () => {
    const earlier = ({ headers }, response, next) => (headers['x-link'] && response.set('link', 'a'), next());
    const { url } = await serve((response, name) => response.append('link', 'z').send(name), {
      before: [earlier],
    });
    const answers = [await ask(url), ...(await twice(url, { 'x-link': '1' }))];
    expect(answers.map(({ headers }) => headers.link)).toEqual(['z', 'a, z', 'a, z']);
    expect(outcomes(answers.slice(1))).toEqual(STORED);
  });

  test('a client that only ever revalidates gets hits too', async () => {
    const site = await serve(send);
    const { etag } = (await ask(site.url)).headers;
    await site.cache.clear();
    const held = { 'if-none-match': etag };
    const answers = [...(await twice(site.url, held)), await ask(site.url, held)];
    expect(answers.map(({ status, cache }) => [status, cache])).toEqual([
      [304, 'fwd=miss; detail=not-modified'],
      [304, 'fwd=miss'],
      [304, 'hit'],
    ]);
  });

  test('what earlier middleware writes on the way out is no part of the handler', async () => {
    const saveSession = (_, response, next) => {
      const { end } = response;
      response.end = (...args) => {
        void site.pool.query('update tag set name = name').then(() => end.apply(response, args));
        site.savedIn.push(hostOf(site.cache, '').context.record);
      };
      next();
    };
    const site = Object.assign(
      await serve(send, { before: [saveSession], after: [compression({ threshold: 0 })] }),
      { savedIn: [] },
    );
    expect((await twice(site.url, GZIP)).map(({ cache }) => cache)).toEqual(['fwd=miss', 'hit']);
    expect(site.savedIn).toEqual([undefined, undefined]);
  });

  test('a hit adds to, replaces and removes the headers of earlier middleware, as the handler did', async () => {
    const earlier = ({ headers }, response, next) => {
      response.set({
        link: headers['x-id'],
        'x-replaced': 'old',
        'x-removed': 'old',
        'cache-status': 'inner',
      });
      next();
    };
    const handler = (response, name) => {
      response
        .append('link', 'own')
        .set({ 'x-replaced': 'new', 'x-list': ['a', 'b'] })
        .removeHeader('x-removed');
      response.append('cache-status', 'origin; hit').send(name);
    };
    const { url } = await serve(handler, { before: [earlier] });
    await ask(url, { 'x-id': 'one' });
    const { headers } = await ask(url, { 'x-id': 'two' });
    expect(headers).toMatchObject({ link: 'two, own', 'x-replaced': 'new', 'x-list': 'a, b' });
    expect(headers['cache-status']).toBe('inner, origin; hit, second-level-cache; hit');
    expect(headers).not.toHaveProperty('x-removed');
  });

  test('those of one message or connection are not replayed', async () => {
    const date = new Date(0).toUTCString();
    const own = { date, connection: 'close, x-hop', 'x-hop': '1', 'transfer-encoding': 'chunked' };
    const { url } = await serve((response, name) => response.set(own).end(name));
    const answers = await twice(url);
    expect(outcomes(answers)).toEqual(STORED);
    expect(answers[0].headers).toMatchObject(own);
    for (const [name, value] of Object.entries(own)) expect(answers[1].headers[name]).not.toBe(value);
  });

  test('a body that holds the nonce of earlier middleware is not stored', async () => {
    const policy = (_, response, next) =>
      response.set('content-security-policy', "script-src 'nonce-r4nd'") && next();
    const { url } = await serve(
      (response, name, { path }) => response.send(path === '/' ? name : '<script nonce="r4nd">'),
      { before: [policy] },
    );
    expect(outcomes(await twice(url))).toEqual(STORED);
    expect((await twice(`${url}/page`))[1].cache).toBe('fwd=miss; detail=nonce');
  });

  test.each([
    ['an object', [{ 'X-A': ['1', '2'] }]],
    ['a message and an object', ['Fine', { 'X-A': '1, 2' }]],
    ['no message and an object', [undefined, { 'X-A': '1, 2' }]],
    ['a flat list', [['X-A', '1', 'X-A', '2']]],
    [
      'pairs',
      [
        [
          ['X-A', '1'],
          ['X-A', '2'],
        ],
      ],
    ],
  ])('writeHead takes %s', async (_, args) => {
    const { url } = await serve((response, name) => {
      const { headersSent } = response.writeHead(200, ...args);
      response.end(Buffer.from(`${name} ${headersSent}`).toString('hex'), 'hex');
    });
    const answers = [...(await twice(url)), await ask(url, { cookie: 'a=b' })];
    expect(answers[1].cache).toBe('hit');
    for (const answer of answers)
      expect(answer).toMatchObject({ body: 'France true', headers: { 'x-a': '1, 2' } });
  });

  test('a second writeHead throws, as it does without the cache', async () => {
    const { url } = await serve((response) => {
      try {
        response.writeHead(200, { 'x-a': '1' }).writeHead(500, { 'x-a': '2' });
      } catch ({ code }) {
        response.write(code);
      }
      response.end();
    });
    expect(await ask(url)).toMatchObject({
      status: 200,
      body: 'ERR_HTTP_HEADERS_SENT',
      headers: { 'x-a': '1' },
    });
  });

  test('If-Modified-Since is answered, unless there is an If-None-Match', async () => {
    const date = new Date(1e12).toUTCString();
    const { url } = await serve((response, name) => response.set('last-modified', date).end(name));
    await ask(url);
    expect(await ask(url, { 'if-modified-since': date })).toMatchObject({ status: 304, cache: 'hit' });
    expect((await ask(url, { 'if-modified-since': new Date(0).toUTCString() })).status).toBe(200);
    expect((await ask(url, { 'if-modified-since': date, 'if-none-match': '"x"' })).status).toBe(200);
  });

  test('a response that is made again is a 304 if it is the same, and is stored whole', async () => {
    const site = await serve((response, name) => response.end(name));
    const { etag } = (await ask(site.url)).headers;
    await site.cache.clear();
    expect(await ask(site.url, { 'if-none-match': etag })).toMatchObject({ status: 304, cache: 'fwd=miss' });
    expect(outcomes([await ask(site.url)])).toEqual([['hit', 'France']]);
  });

  test('trailers pass through', async () => {
    const { url } = await serve((response, name) => {
      response.write(name);
      response.addTrailers({ 'x-sum': '1' });
      response.end();
    });
    expect((await twice(url))[1]).toMatchObject({ body: 'France', trailers: { 'x-sum': '1' } });
  });
});

describe('compression', () => {
  const sendLong = (response, name) => response.send(name.repeat(1000));

  test.each([
    ['before', 1],
    ['after', 2],
  ])('works %s the cache', async (place, runs) => {
    const site = await serve(sendLong, { [place]: [compression()] });
    for (const headers of [GZIP, {}]) await ask(site.url, headers);
    for (const headers of [GZIP, {}]) {
      const hit = await ask(site.url, headers);
      expect(hit).toMatchObject({
        cache: 'hit',
        body: 'France'.repeat(1000),
        headers: { vary: 'Accept-Encoding' },
      });
      expect(hit.headers['content-encoding']).toBe(headers['accept-encoding']);
    }
    expect(site.runs).toBe(runs);
  });

  test('works inside a Web-standard handler', async () => {
    const site = await setUp();
    const app = new Hono().use(compress()).get('/', async (c) => c.text((await site.read()).repeat(1000)));
    const handler = site.responses.fetch(app.fetch);
    const get = async (headers) => {
      const response = await handler(new Request(PAGE, { headers }));
      const isZipped = response.headers.has('content-encoding');
      return [
        isZipped,
        await text(isZipped ? response.body.pipeThrough(new DecompressionStream('gzip')) : response.body),
      ];
    };
    for (const headers of [GZIP, {}, GZIP, {}])
      expect(await get(headers)).toEqual([headers === GZIP, 'France'.repeat(1000)]);
    expect(site.runs).toBe(2);
  });

  test('holds back no stream', async () => {
    const site = await serve(
      (response, name) => {
        response.type('text').write(name);
        response.flush();
      },
      { after: [compression()] },
    );
    const streams = await Promise.all([open(site.url, GZIP), open(site.url, GZIP)]);
    await Promise.all(streams.map((stream) => once(stream, 'readable')));
    expect(site.cache.stats().regions.responses.bypasses.http).toBeGreaterThan(0);
    for (const stream of streams) stream.destroy();
  });
});

describe('a handler', () => {
  test('may write its body in pieces at once, from memory that it uses again', async () => {
    const { url } = await serve((response) => {
      const piece = Buffer.from('Fra');
      response.write(piece, () => piece.fill(0));
      response.end('nce');
    });
    expect(outcomes(await twice(url))).toEqual(STORED);
  });

  test('that sends less than it has announced is not stored', async () => {
    const site = await serve((response, name) => response.set('content-length', '99').end(name));
    (await open(site.url)).destroy();
    const second = await open(site.url);
    expect(second.headers['cache-status']).toMatch(/incomplete/);
    second.destroy();
  });

  test('whose client has gone is not stored, and others do not wait for it', async () => {
    const site = await serve(async (response, name, _, { runs }) => {
      if (runs > 1) return response.send(name);
      await once(response, 'close');
      response.send('partial');
    });
    const controller = new AbortController();
    const first = ask(site.url, {}, { signal: controller.signal }).catch(({ name }) => name);
    await eventually(() => site.runs === 1 && site.pool.idleCount > 0);
    const second = ask(site.url);
    controller.abort();
    expect([await first, (await second).body, (await ask(site.url)).body]).toEqual([
      'AbortError',
      'France',
      'France',
    ]);
  });

  test('that never ends does not hold up the others', async () => {
    const site = await serve((response, name, _, { runs }) => runs > 1 && response.send(name));
    void ask(site.url).catch(() => {});
    await eventually(() => site.runs === 1 && site.pool.idleCount > 0);
    expect((await ask(site.url)).body).toBe('France');
  });

  test('that throws gets the error page of its framework', async () => {
    const site = await serve(() => JSON.parse(''));
    expect([(await twice(site.url)).map(({ status }) => status), site.runs]).toEqual([[500, 500], 2]);
  });

  test("that throws at once throws to the middleware's caller", async () => {
    const { responses } = await setUp();
    const url = await listen(fixture, (request, response) => {
      try {
        responses(request, response, () => JSON.parse(''));
      } catch ({ name }) {
        response.end(name);
      }
    });
    expect((await twice(url)).map(({ body }) => body)).toEqual(['SyntaxError', 'SyntaxError']);
  });

  test('that loses its context after one read is not stored, since its next read is not seen', async () => {
    const outside = AsyncResource.bind((callback) => callback());
    const site = await serve((response, _, __, { pool }) =>
      outside(async () => response.json((await pool.query('select name from country where id = 2')).rows[0])),
    );
    expect((await ask(site.url)).cache).toBe('fwd=miss; detail=lost-context');
    await site.pool.query("update country set name = 'Other' where id = 2");
    expect((await ask(site.url)).json).toEqual({ name: 'Other' });
  });

  test('that writes is not stored', async () => {
    const site = await serve(async (response, name, _, { pool }) => {
      await pool.query("update country set name = name || '!' where id = 2");
      response.send(name);
    });
    await twice(site.url);
    expect(site.runs).toBe(2);
  });

  test('works over HTTP/2', async () => {
    const site = await setUp();
    const server = createHttp2Server((request, response) =>
      site.responses(request, response, async () => {
        const body = `${request.authority} ${await site.read()}`;
        if (request.url === '/head') response.writeHead(200, { 'x-a': '1' });
        response.end(body);
      }),
    );
    const session = connect(await listen(fixture, server));
    fixture.onEnd(() => session.destroy());
    for (const path of ['/', '/head']) {
      for (const [host, status] of [
        ['a.test', 'fwd=miss'],
        ['b.test', 'fwd=miss'],
        ['a.test', 'hit'],
      ]) {
        const stream = session.request({ ':path': path, ':authority': host });
        const [headers] = await once(stream, 'response');
        expect([headers['cache-status'], await text(stream)]).toEqual([
          `second-level-cache; ${status}`,
          `${host} France`,
        ]);
      }
    }
  });
});

describe('a Web-standard handler', () => {
  test('gets its other arguments, and keeps its failure', async () => {
    const { responses } = await setUp();
    const handler = responses.fetch((_, error) => Promise.reject(error));
    const error = new Error('own');
    for (const method of ['GET', 'POST'])
      await expect(handler(new Request(PAGE, { method }), error)).rejects.toBe(error);
  });

  test('may return immutable headers, or no proper response', async () => {
    const handler = (await setUp()).responses.fetch((_, response) => response);
    expect((await handler(new Request(PAGE), Response.redirect(PAGE))).headers.get('location')).toBe(PAGE);
    for (const odd of [undefined, Response.error()]) expect(await handler(new Request(PAGE), odd)).toBe(odd);
  });

  test('has its stream cancelled when the client cancels it, and a broken one is not stored', async () => {
    const site = await setUp();
    const handler = site.responses.fetch(async (_, source) => {
      await site.read();
      return new Response(new ReadableStream(source));
    });
    let isCancelled = false;
    await (await handler(new Request(PAGE), { cancel: () => (isCancelled = true) })).body.cancel();
    expect(isCancelled).toBe(true);
    const broken = { pull: (controller) => controller.error(new Error('broken')) };
    await expect((await handler(new Request(PAGE), broken)).text()).rejects.toThrow('broken');
    await expect((await handler(new Request(PAGE), broken)).text()).rejects.toThrow('broken');
  });

  test('that fails is stood in for under staleIfError', async () => {
    const site = await setUp({ ttl: '1s', staleIfError: '1m' });
    const handler = site.responses.fetch(async (_, make) => new Response(await make()));
    await handler(new Request(PAGE), site.read);
    await eventually(() => site.cache.stats().misses === 1);
    fixture.clock.advance(2000);
    expect(await (await handler(new Request(PAGE), () => JSON.parse(''))).text()).toBe('France');
    expect(fixture.takeErrors()).toEqual(['REFRESH_FAILED']);
  });
});

describe('verify', () => {
  const cacheOptions = { verify: 1 };

  test('runs the handler again, and finds nothing in what differs between requests', async () => {
    const setId = (_, response, next) => response.set('x-id', String(Math.random())) && next();
    const handler = (response, name, { headers }) =>
      response.vary('x-size').send(name + (headers['x-size'] ?? ''));
    const site = await serve(handler, { cacheOptions, before: [setId] });
    const { etag } = (await twice(site.url))[1].headers;
    expect((await ask(site.url, { 'if-none-match': etag })).status).toBe(304);
    expect((await ask(site.url, {}, { method: 'HEAD' })).status).toBe(200);
    expect((await ask(site.url, { 'x-size': '!' })).body).toBe('France!');
    expect([site.runs, fixture.errors]).toEqual([5, []]);
  });

  test('reports a response that differs, and no URL reaches the report, the log or an event', async () => {
    const said = [];
    let body = 'old';
    const site = await serve((response) => response.send(body), { cacheOptions: { verify: 1, debug: true } });
    const log = jest.spyOn(console, 'error').mockImplementation((...line) => said.push(line));
    fixture.onEnd(() => log.mockRestore());
    for (const event of ['hit', 'miss', 'bypass', 'eviction', 'invalidation'])
      site.cache.on(event, (payload) => said.push(payload));
    const url = `${site.url}/secret?secret`;
    await ask(url);
    await ask(url, { cookie: 'secret' });
    body = 'new';
    expect((await ask(url)).body).toBe('new');
    await eventually(() => fixture.errors.length > 0);
    const everything = JSON.stringify([
      said,
      site.cache.report(),
      fixture.errors.map(({ message }) => message),
    ]);
    expect(everything).toContain('responses');
    expect(everything).not.toMatch(/secret|127\.0\.0\.1/);
    expect(fixture.takeErrors()).toEqual(['VERIFY_MISMATCH']);
  });

  test('compares the responses of a Web-standard handler', async () => {
    const site = await setUp({}, cacheOptions);
    const handler = site.responses.fetch(async (_, status) => new Response(await site.read(), { status }));
    for (const status of [200, 200, 404])
      expect((await handler(new Request(PAGE), status)).status).toBe(status);
    await eventually(() => fixture.errors.length > 0);
    expect(fixture.takeErrors()).toEqual(['VERIFY_MISMATCH']);
  });
});
