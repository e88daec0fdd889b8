import { fork } from 'node:child_process';
import { once } from 'node:events';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { stopProcess } from '../../examples/support/server-process.ts';
import { eventually } from '../support/eventually.ts';

/** Most of a member's start goes into compiling the ORMs, and the tests start some hundred members. */
const COMPILE_CACHE = join(tmpdir(), 'second-level-cache-compiled');

/** Forks a member, which is killed at the end of the test, and waits until its cache is ready. */
export async function startMember(onEnd, config, onRecord = (_record) => {}) {
  const child = fork(new URL('member.ts', import.meta.url), [JSON.stringify(config)], {
    env: { ...process.env, NODE_COMPILE_CACHE: COMPILE_CACHE },
    execArgv: [],
    serialization: 'advanced',
  });
  onEnd(() => stopProcess(child, 'SIGKILL'));
  const pending = new Map();
  let count = 0;
  child.on('message', ({ id, value, error, record }) => {
    if (record) onRecord(record);
    else
      pending
        .get(id)
        ?.[error === undefined ? 'resolve' : 'reject'](error === undefined ? value : new Error(error));
  });
  child.on('exit', () => pending.forEach(({ reject }) => reject(new Error('The process has died'))));
  const call = (command, ...args) =>
    new Promise((resolve, reject) => {
      pending.set(++count, { resolve, reject });
      child.send({ id: count, command, args });
    });

  await once(child, 'message');
  await call('ready');
  const member = {
    child,
    call,
    /** A country's name, and whether it came without SQL. */
    name: (id = 1) => call('orm', 'one', 'Country', { id }).then(({ value, hit }) => [value.name, hit]),
    rename: (name, id = 1) => call('orm', 'update', 'Country', { id }, { name }),
    /** Reads until it hits, and returns that name. */
    async warm(id = 1) {
      let answer;
      await eventually(async () => (answer = await member.name(id))[1]);
      return answer[0];
    },
    /** Ends as an application should, which must be enough for the process to exit. */
    async quit() {
      await call('close');
      child.disconnect();
      await once(child, 'exit');
    },
  };
  return member;
}
