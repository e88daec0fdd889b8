import type { LoadContext } from '../../../src/cache/loading/load-context.ts';
import { type HeldConnection, holdTransaction } from '../../../src/sql/reads/held-connection.ts';
import type { Connection } from '../internals/connection-members.ts';

/** By MikroORM's object for a transaction or savepoint. */
const HELD = new WeakMap<object, HeldConnection>();

/** Stands in for the transaction that carries a session context, which a hit must not open. */
export class DeferredTransaction {
  readonly begin: (run: (ctx: unknown) => Promise<unknown>) => Promise<unknown>;

  constructor(begin: DeferredTransaction['begin']) {
    this.begin = begin;
  }
}

/** Notes the `pg` connection of each transaction. */
export function followTransactions(context: LoadContext, connection: Connection): void {
  const begin = connection.begin.bind(connection);
  connection.begin = async (options) => {
    const [ctx, held] = await holdTransaction(context, () => begin(options));
    if (held) HELD.set(ctx, held);
    return ctx;
  };
}

/** The connection of the transaction, if there is one and it is known. */
export function heldBy(ctx: unknown): HeldConnection | undefined {
  return ctx ? HELD.get(ctx) : undefined;
}

/** Whether it is a transaction whose state cannot be told, so that no read in it can be cached. */
export function isUnknownTransaction(ctx: unknown): boolean {
  return Boolean(ctx) && !(ctx instanceof DeferredTransaction) && !heldBy(ctx);
}

/** Runs something that may write, so that the reads after it in its transaction do not overtake it. */
export function inTurn<T>(ctx: unknown, action: () => Promise<T>): Promise<T> {
  const held = heldBy(ctx);
  return held ? held.call(action) : action();
}
