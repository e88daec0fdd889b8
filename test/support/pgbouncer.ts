import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from '../../examples/support/free-port.ts';
import {
  serverFolder,
  startProcess,
  stopProcess,
  unprivilegedUser,
} from '../../examples/support/server-process.ts';
import { withUrl } from './database.ts';
import { findProgram } from './programs.ts';

export const PGBOUNCER = findProgram('pgbouncer');

/** Starts PgBouncer in transaction mode in front of the server of `url`. */
export async function startPgBouncer(url) {
  const { hostname, port: serverPort, username, password } = new URL(url);
  const [folder, port] = [serverFolder(), await freePort()];
  const config = join(folder.path, 'pgbouncer.ini');
  writeFileSync(
    config,
    `[databases]
* = host=${hostname} port=${serverPort || 5432} user=${username} ${password && `password=${decodeURIComponent(password)}`}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
server_round_robin = 1
`,
  );
  const child = await startProcess(PGBOUNCER, [config], /process up/, unprivilegedUser());
  return {
    url: withUrl(url, { hostname: '127.0.0.1', port }),
    stop: () => stopProcess(child, 'SIGKILL').then(folder.remove),
  };
}
