import { once } from 'node:events';
import { request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';

/** Gives the response as soon as its head is there. Unlike `fetch`, it sends only the headers that it is given. */
export async function open(url, headers = {}, { body, ...options } = {}) {
  const [response] = await once(request(url, { headers, agent: false, ...options }).end(body), 'response');
  return response;
}

export async function ask(url, headers = {}, options = {}) {
  const response = await open(url, headers, options);
  const bytes = await buffer(response);
  const isZipped = response.headers['content-encoding'] === 'gzip' && bytes.length > 0;
  const body = (isZipped ? gunzipSync(bytes) : bytes).toString();
  return {
    status: response.statusCode,
    headers: response.headers,
    trailers: response.trailers,
    cache: response.headers['cache-status']?.replace(/^second-level-cache; /, ''),
    body,
    json: body.startsWith('{') ? JSON.parse(body) : undefined,
  };
}
