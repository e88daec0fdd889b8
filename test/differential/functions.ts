// The code that the differential test caches above its reads: functions, values and responses.
import { inspect } from 'node:util';
import { responseCache } from '../../adapters/http/index.ts';
import { Rechecks } from '../../src/cache/loading/rechecks.ts';
import { run } from './comparison.ts';
import { READS } from './vocabulary.ts';

/** How all rechecks of this process have ended. */
export const rechecks = { held: 0, failed: 0 };
const { confirm } = Rechecks.prototype;
Rechecks.prototype.confirm = async function (...args) {
  const holds = await confirm.apply(this, args);
  rechecks[holds ? 'held' : 'failed']++;
  return holds;
};

/** Ways to cache `body`, whose result depends only on `key` and the scope. */
export function layersOn(cache) {
  const memoized = cache.memoize('function', (_, body) => body(), { key: (key) => key });
  const respond = responseCache(cache).fetch(async (_, body) => new Response(await body()));
  return {
    function: memoized,
    value: (key, body, options?) => cache.getOrSet(key, body, options),
    recheckedValue: (key, body, options?) => cache.getOrSet(key, body, { ...options, recheck: true }),
    async response(key, body) {
      const response = await respond(new Request(`http://shop.test/${encodeURIComponent(key)}`), body);
      return response.text();
    },
    uncached: (_, body) => cache.withPolicy(false, body),
  };
}

export const asText = (value) => inspect(value, { depth: null, sorted: true });

/** The layers around a whole page, around its drawn read, and around its item. */
export const FORMS = {
  function: { page: 'function' },
  uncachedReads: { page: 'function', read: 'uncached', item: 'uncached' },
  clock: { page: 'function', readsClock: true },
  nested: { page: 'function', read: 'function', item: 'function' },
  throughValues: { page: 'function', read: 'recheckedValue', item: 'value' },
  value: { page: 'value', read: 'function', item: 'function' },
  recheckedValue: { page: 'recheckedValue', item: 'function', readsClock: true },
  response: { page: 'response', item: 'function' },
};

/** The callers of `getOrSet` share a failure. */
export function sharesFailure(form) {
  return Object.values(FORMS[form] ?? {}).some((layer) => /value/i.test(layer));
}

/** Values and responses make no promise to a caller who is inside a transaction. */
export function formInTransaction(form) {
  const layers = Object.values(FORMS[form]);
  return layers.some((layer) => /value|response/i.test(layer)) ? 'nested' : form;
}

/** The second statement follows from the answer to the first. */
async function itemAndParent(orm, id) {
  const rowOf = async (key) =>
    (await orm.cachedQuery(`select parent_id, note from item where id = ${key}`))[0];
  const item = await rowOf(id);
  return [item ?? null, item?.parent_id ? await rowOf(item.parent_id) : null];
}

/**
 * Makes a read. One with a `form` is part of a page, which is a list of parts. A client that has no `layers` just
 * computes that.
 */
export async function answerOf(orm, { form, ...read }) {
  if (!form) return run(READS, orm, read);
  const { readsClock, ...layers } = FORMS[form];
  const [id] = read.numbers;
  const through = (part, subject, body) => {
    const layer = orm.layers?.[layers[part]];
    return layer ? layer(JSON.stringify([layers[part], part, subject]), body) : body();
  };
  const page = async () => [
    await through('read', read, () => run(READS, orm, read)),
    ...(await through('item', [read.client, id], () => itemAndParent(orm, id))),
    readsClock ? await orm.cachedQuery('select id from sale where ends > now() order by id') : null,
  ];
  if (layers.page !== 'response') return through('page', [form, read], page);
  return JSON.parse(
    await through('page', [form, read], async () => JSON.stringify((await page()).map(asText))),
  );
}
