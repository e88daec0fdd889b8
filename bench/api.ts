// The API example under load, with the cache on and off.
import autocannon from 'autocannon';
import { freePort } from '../examples/support/free-port.ts';
import { startProcess, stopProcess } from '../examples/support/server-process.ts';
import { median, type Report } from './measuring.ts';

const ROUTES = [
  '/countries',
  '/countries/FR/states',
  '/customers?search=Customer%2042',
  '/countries/FR/summary',
];
const ROUNDS = 3;

async function start(cache: 'on' | 'off') {
  const port = await freePort();
  const child = await startProcess(process.execPath, ['examples/api/main.ts'], /Listening on/, {
    env: { CACHE: cache, PORT: String(port) },
  });
  return { url: `http://127.0.0.1:${port}`, [Symbol.asyncDispose]: () => stopProcess(child, 'SIGTERM') };
}

async function requestsPerSecond(url: string): Promise<number> {
  const { requests, duration, errors, non2xx } = await autocannon({ url, connections: 10, duration: 2 });
  if (errors + non2xx > 0) throw new Error(`${errors + non2xx} requests to ${url} failed.`);
  return requests.total / duration;
}

export async function api(report: Report): Promise<void> {
  await using off = await start('off');
  await using on = await start('on');
  const rows = [];
  for (const route of ROUTES) {
    const rates: [number[], number[]] = [[], []];
    for (let round = 0; round < ROUNDS; round++) {
      rates[0].push(await requestsPerSecond(off.url + route));
      rates[1].push(await requestsPerSecond(on.url + route));
    }
    rows.push([`\`${route}\``, median(rates[0]), median(rates[1]), median(rates[1]) / median(rates[0])]);
  }
  report.table('The API example, requests per second', ['', 'Cache off', 'Cache on', 'Ratio'], rows);
}
