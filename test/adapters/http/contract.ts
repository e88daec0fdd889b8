// What the response cache does under every framework. It uses no Jest, because scripts/nextjs.ts runs it too.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { eventually } from '../../support/eventually.ts';
import { ask, open } from './client.ts';

/** A URL of the site that nobody has asked for yet. */
function page(origin, { headers = {}, ...query } = {}) {
  return `${origin}/site?${new URLSearchParams({ id: randomUUID(), headers: JSON.stringify(headers), ...query })}`;
}

async function control(origin, query = {}) {
  return (await ask(page(origin, query), {}, { method: 'POST' })).json;
}

/** The same run has made both bodies, so the second request has sent no SQL. */
async function expectStored(url, headers = {}) {
  const first = await ask(url, headers);
  const second = await ask(url, headers);
  assert.deepEqual([first.status, first.cache, second.status, second.cache], [200, 'fwd=miss', 200, 'hit']);
  assert.equal(second.body, first.body);
  return second;
}

async function expectNotStored(url, status, headers = {}) {
  const first = await ask(url, headers);
  const second = await ask(url, headers);
  assert.match(second.cache, status);
  assert.notEqual(second.json.run, first.json.run);
  return second;
}

/** Sends requests while the handler of the first is held, and lets every handler go on once they have all arrived. */
async function askTogether(origin, url, [first, ...others]) {
  const { arrivals } = await control(origin);
  const answers = [ask(url, ...first)];
  await eventually(async () => (await control(origin)).held === 1);
  answers.push(...others.map((other) => ask(url, ...other)));
  await eventually(async () => (await control(origin)).arrivals === arrivals + answers.length);
  let isDone = false;
  const all = Promise.all(answers).finally(() => (isDone = true));
  await eventually(async () => (await control(origin, { release: '' })) && isDone);
  return all;
}

export const CONTRACT = {
  async 'stores a response with its headers, until a write changes what it has read'(origin) {
    const url = page(origin, { pad: 3, headers: { 'x-own': 'kept', 'cache-control': 'max-age=5' } });
    const { headers, json } = await expectStored(url);
    assert.deepEqual(
      [headers['x-own'], headers['cache-control'], json.padding],
      ['kept', 'max-age=5', 'ééé'],
    );
    assert.match(headers['content-type'], /^application\/json/);
    const write = randomUUID();
    await control(origin, { write });
    assert.ok((await expectStored(url)).json.text.endsWith(write));
  },

  async 'keeps hosts, forwarded hosts and the headers of `vary` apart'(origin) {
    for (const echo of ['host', 'x-forwarded-host', 'x-theme']) {
      const url = page(origin, { echo });
      for (const value of ['a.test', 'b.test'])
        assert.equal((await expectStored(url, { [echo]: value })).json.echo, value);
    }
  },

  async 'keeps apart what the response varies by'(origin) {
    const url = page(origin, { echo: 'accept-language', headers: { vary: 'Accept-Language' } });
    const requests = [{ 'accept-language': 'fr' }, { 'accept-language': 'de' }, {}];
    for (const headers of requests) await expectStored(url, headers);
    for (const headers of requests) {
      const { cache, json } = await ask(url, headers);
      assert.deepEqual([cache, json.echo], ['hit', headers['accept-language']]);
    }
  },

  async 'lets credentials pass by, unless `user` names their owner'(origin) {
    const url = page(origin, { echo: 'x-user' });
    await expectStored(url);
    for (const name of ['authorization', 'cookie']) {
      await expectNotStored(url, /^fwd=bypass; detail=credentials$/, { [name]: 'a=b' });
      const headers = { [name]: 'a=b', 'x-user': `owner of ${name}` };
      assert.equal((await expectStored(url, headers)).json.echo, `owner of ${name}`);
    }
  },

  async 'stores a private response only for a named user'(origin) {
    const url = page(origin, { headers: { 'cache-control': 'Private, max-age=0' } });
    await expectNotStored(url, /detail=private/);
    await expectStored(url, { 'x-user': 'ada' });
  },

  async 'stores no cookie, `no-store`, `Vary: *`, other status, or response that has read nothing'(origin) {
    const user = { 'x-user': 'ada' };
    const { headers } = await expectNotStored(
      page(origin, { headers: { 'set-cookie': 'a=b' } }),
      /set-cookie/,
      user,
    );
    assert.equal(String(headers['set-cookie']), 'a=b');
    await expectNotStored(page(origin, { headers: { 'cache-control': 'no-store' } }), /no-store/, user);
    await expectNotStored(page(origin, { headers: { vary: '*' } }), /vary/, user);
    await expectNotStored(page(origin, { unread: '' }), /unobserved/);
    for (const status of [201, 404, 500])
      assert.equal((await expectNotStored(page(origin, { status }), /status/)).status, status);
  },

  async 'lets other methods and ranges pass by'(origin) {
    const url = page(origin);
    await expectStored(url);
    assert.equal((await ask(url, {}, { method: 'POST' })).cache, 'fwd=method');
    await expectNotStored(url, /^fwd=bypass; detail=range$/, { range: 'bytes=0-1' });
  },

  async 'does not replay the headers of earlier middleware'(origin) {
    const url = page(origin);
    const answers = [await ask(url, { 'x-id': 'one' }), await ask(url, { 'x-id': 'two' }), await ask(url)];
    assert.deepEqual(
      answers.map(({ cache, headers }) => [cache, headers['x-request-id']]),
      [
        ['fwd=miss', 'one'],
        ['hit', 'two'],
        ['hit', undefined],
      ],
    );
  },

  async 'answers HEAD from a stored response, and stores none for it'(origin) {
    const url = page(origin, { pad: 5 });
    assert.equal((await ask(url, {}, { method: 'HEAD' })).cache, 'fwd=miss; detail=head');
    const { headers } = await expectStored(url);
    const head = await ask(url, {}, { method: 'HEAD' });
    assert.deepEqual([head.status, head.cache, head.body, head.headers.etag], [200, 'hit', '', headers.etag]);
    assert.equal(head.headers['content-length'], headers['content-length']);
  },

  async 'answers If-None-Match, by the ETag of the handler or by its own'(origin) {
    for (const own of [{}, { etag: '"v1"' }]) {
      const url = page(origin, { headers: own });
      const { etag } = (await ask(url)).headers;
      assert.equal(etag, own.etag ?? etag);
      const held = await ask(url, { 'if-none-match': `"other", ${etag}` });
      assert.deepEqual([held.status, held.cache, held.body, held.headers.etag], [304, 'hit', '', etag]);
      assert.equal((await ask(url, { 'if-none-match': '"other"' })).status, 200);
    }
  },

  async 'gives the whole response after a conditional first request'(origin) {
    const url = page(origin, { headers: { etag: '"v1"' } });
    assert.equal((await ask(url, { 'if-none-match': '"v1"' })).status, 304);
    const { status, json } = await ask(url);
    assert.deepEqual([status, typeof json.run], [200, 'number']);
  },

  async 'runs one handler for equal concurrent requests, and answers each in its own way'(origin) {
    const url = page(origin, { hold: '', headers: { etag: '"v1"' } });
    const requests = [[], [], [{ 'if-none-match': '"v1"' }], [{}, { method: 'HEAD' }]];
    const answers = await askTogether(origin, url, requests);
    assert.deepEqual(
      answers.map(({ status, cache, body }) => [status, cache, body]),
      [
        [200, 'fwd=miss', answers[0].body],
        [200, 'hit', answers[0].body],
        [304, 'hit', ''],
        [200, 'hit', ''],
      ],
    );
  },

  async 'shares no cookie and no other variant between concurrent requests'(origin) {
    const withCookie = page(origin, { hold: '', headers: { 'set-cookie': 'a=b' } });
    const answers = await askTogether(origin, withCookie, [[], [], []]);
    assert.equal(new Set(answers.map(({ json }) => json.run)).size, 3);

    const varying = page(origin, { hold: '', echo: 'x-size', headers: { vary: 'x-size' } });
    const sizes = ['s', 'm', 's', 'l'];
    const variants = await askTogether(
      origin,
      varying,
      sizes.map((size) => [{ 'x-size': size }]),
    );
    assert.deepEqual(
      variants.map(({ json }) => json.echo),
      sizes,
    );
  },

  async 'lets a stream flow before it ends, to each request its own'(origin) {
    for (const type of ['text/event-stream', 'text/plain']) {
      const url = page(origin, { stream: '', headers: { 'content-type': type } });
      const streams = await Promise.all([open(url), open(url)]);
      await Promise.all(streams.map((stream) => once(stream, 'readable')));
      await control(origin, { release: '' });
      const [first, second] = await Promise.all(streams.map(text));
      assert.notEqual(JSON.parse(first).run, JSON.parse(second).run);
    }
  },

  async 'lets a large body pass'(origin) {
    const { json } = await expectNotStored(page(origin, { pad: 1_100_000 }), /too-large/);
    assert.equal(json.padding.length, 1_100_000);
  },
};
