// A hit of the response cache under Express, against a handler that sends a constant buffer.
import autocannon from 'autocannon';
import { startEmbeddedPostgres } from '../examples/support/embedded-postgres.ts';
import { freePort } from '../examples/support/free-port.ts';
import { startProcess, stopProcess } from '../examples/support/server-process.ts';
import { median, type Report } from './measuring.ts';

const ROW_COUNTS = [10, 200, 2000];
const CONTENDERS = ['end', 'send', 'hit'] as const;
const ROUNDS = 9;
const REQUESTS = 3000;

/** Each has a process of its own, so that only the cache's pays for following asynchronous context. */
async function start(contender: string, databaseUrl: string) {
  const port = await freePort();
  const args = ['bench/responses-server.ts', contender, String(port), databaseUrl];
  const child = await startProcess(process.execPath, args, /Listening/);
  return { url: `http://127.0.0.1:${port}`, [Symbol.asyncDispose]: () => stopProcess(child, 'SIGTERM') };
}

/** The server's CPU time for one request, in microseconds. */
async function measure(server: string, path: string): Promise<number> {
  const usage = async () => (await (await fetch(`${server}/usage`)).json()) as { cpu: number; loads: number };
  await (await fetch(server + path)).arrayBuffer();
  const before = await usage();
  const options = { url: server + path, connections: 10, amount: REQUESTS, sampleInt: 20 };
  const { errors, non2xx } = await autocannon(options);
  const after = await usage();
  if (errors + non2xx > 0) throw new Error(`${errors + non2xx} requests to ${path} failed.`);
  if (after.loads > before.loads) throw new Error(`Not every request to ${path} was a hit.`);
  return (after.cpu - before.cpu) / REQUESTS;
}

export async function responses(report: Report): Promise<void> {
  const postgres = await startEmbeddedPostgres();
  await using stack = new AsyncDisposableStack();
  stack.defer(() => postgres.stop());
  const servers = [];
  for (const contender of CONTENDERS) servers.push(stack.use(await start(contender, postgres.url)).url);

  const rows = [];
  for (const count of ROW_COUNTS) {
    const path = `/rows/${count}`;
    const bodies = await Promise.all(servers.map(async (server) => (await fetch(server + path)).text()));
    if (new Set(bodies).size > 1) throw new Error(`The servers differ in ${path}.`);
    const times = servers.map((): number[] => []);
    // The first two rounds warm up.
    for (let round = -2; round < ROUNDS; round++) {
      for (const [index, server] of servers.entries()) {
        const time = await measure(server, path);
        if (round >= 0) times[index]!.push(time);
      }
    }
    const [end, send, hit] = times.map(median) as [number, number, number];
    rows.push([`${(bodies[0]!.length / 1024).toFixed(1)} KiB`, end, send, hit, hit / end, hit / send]);
  }
  report.table(
    'A response under Express, µs of server CPU',
    ['Body', '`res.end(buffer)`', '`res.send(buffer)`', 'A hit', 'Hit ÷ `end`', 'Hit ÷ `send`'],
    rows,
  );
}
