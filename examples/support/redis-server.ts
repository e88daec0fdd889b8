import type { ChildProcess } from 'node:child_process';
import { freePort } from './free-port.ts';
import { serverFolder, startProcess, stopProcess } from './server-process.ts';

export interface RedisServer {
  readonly url: string;
  readonly port: number;
  readonly process: ChildProcess;
  /** Kills the server, and keeps whatever it has saved. */
  halt(): Promise<void>;
  resume(): Promise<void>;
  stop(): Promise<void>;
}

/** Starts a throw-away `redis-server` from the PATH on loopback. */
export async function startRedisServer(flags: readonly string[] = []): Promise<RedisServer> {
  const [folder, port] = [serverFolder(), await freePort()];
  const args = ['--port', String(port), '--bind', '127.0.0.1', '--save', '', '--dir', folder.path, ...flags];
  const start = () => startProcess('redis-server', args, /Ready to accept connections/);
  const server = {
    url: `redis://127.0.0.1:${port}`,
    port,
    process: await start(),
    halt: (): Promise<void> => stopProcess(server.process, 'SIGKILL'),
    resume: async (): Promise<void> => void (server.process = await start()),
    stop: (): Promise<void> => server.halt().then(folder.remove),
  };
  return server;
}
