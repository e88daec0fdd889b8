import { AsyncResource } from 'node:async_hooks';
import type { AdapterHost } from '../../cache/adapter-host.ts';
import type { PoolHooks } from './observe-source.ts';
import { originalMethod, type PooledClient, type PoolInternals } from './pg-pool.ts';

type Callback = NonNullable<Parameters<PoolInternals['connect']>[0]>;

/**
 * Wraps `pool.connect`. A saturated pool runs its listeners and the callback in the context of whoever released the
 * client, which may be another tenant's request, or a refresh that the application knows nothing of. The callback gets
 * the cache's context back, and an `acquire` listener, which may choose the tenant, the whole of its caller's.
 */
export function observeCheckouts(
  host: AdapterHost,
  pool: PoolInternals,
  { adopt, roomAfter }: PoolHooks,
): void {
  const connect = originalMethod(pool, 'connect');
  const callers = new WeakMap<object, AsyncResource>();
  const pulse = pool._pulseQueue?.bind(pool);
  if (pulse) {
    pool._pulseQueue = () => {
      const next = pool._pendingQueue?.[0];
      const caller = next && callers.get(next);
      return caller ? caller.runInAsyncScope(pulse) : pulse();
    };
  }

  const checkOut = (callback: Callback, mayRetry: boolean): Promise<PooledClient> => {
    const asked = host.context.current;
    const since = performance.now();
    const waiting = pool._pendingQueue?.at(-1);
    const connecting = connect((...answer) => {
      const [error, client] = answer;
      // In a pool without these internals, the listener has chosen the other request's tenant.
      const hasStrayListener = host.context.current !== asked && pool.listenerCount('acquire') > 1;
      host.context.within(asked, () => {
        if (hasStrayListener && client && adopt(client, 'used').session.settings.lasting.size > 0)
          refuseTenantReads(host);
        const room = error && mayRetry ? roomAfter(error, since) : undefined;
        if (room) void room.then(() => checkOut(callback, false));
        else callback(...answer);
      });
    });
    const own = pool._pendingQueue?.at(-1);
    if (own && own !== waiting && pool.listenerCount('acquire') > 1)
      callers.set(own, new AsyncResource('Checkout'));
    return connecting;
  };

  const checkOutAsPromise = async (): Promise<PooledClient> => {
    const { error, client } = await new Promise<{ error: unknown; client: PooledClient | undefined }>(
      (resolve) => {
        void checkOut((failure, given) => resolve({ error: failure, client: given }), true);
      },
    );
    if (client) return client;
    // As pg does, so that the stack leads to the caller.
    Error.captureStackTrace(error as object);
    throw error;
  };

  pool.connect = (callback) => (callback ? checkOut(callback, true) : checkOutAsPromise());
}

function refuseTenantReads(host: AdapterHost): void {
  for (const { record } of host.context.readers) {
    if (record.terms.namesTenant) record.refuse('session-state');
  }
}
