import { freePort } from '../../examples/support/free-port.ts';
import { startProcess, stopProcess } from '../../examples/support/server-process.ts';
import { createDatabase } from './database.ts';

/** Starts an example as its npm script does. `stop` resolves to its exit code and what it printed on the way out. */
export async function startExample(args, env = {}) {
  const [database, port] = [await createDatabase(''), await freePort()];
  const child = await startProcess(process.execPath, args, /Listening on/, {
    env: { ...env, DATABASE_URL: database.url, PORT: port },
  });
  let output = '';
  child.stdout.on('data', (chunk) => (output += chunk));
  const url = `http://127.0.0.1:${port}`;
  return {
    url,
    async request(path, { method = 'GET', body, headers } = {}) {
      const response = await fetch(url + path, {
        method,
        body: body && JSON.stringify(body),
        headers: { ...headers, ...(body && { 'content-type': 'application/json' }) },
      });
      const text = await response.text();
      return { status: response.status, etag: response.headers.get('etag'), body: text && JSON.parse(text) };
    },
    async stop() {
      await stopProcess(child, 'SIGTERM');
      await database.drop();
      return { code: child.exitCode, output };
    },
  };
}
