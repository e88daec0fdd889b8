import { promising } from '../../../src/waiting/promising.ts';
import {
  disableResultCache,
  type Manager,
  type ManagerClass,
  type ReadOptions,
} from '../internals/members.ts';
import { deriveManager } from '../internals/override-methods.ts';
import { rawSqlOf } from '../internals/connection-members.ts';
import { describeRead } from './describe-read.ts';
import type { OrmParts } from './orm-parts.ts';
import { demandOf } from './read-scope.ts';
import { inTurn } from './transactions.ts';

type ManagerParts = Pick<OrmParts, 'scopes' | 'entities' | 'source' | 'statements' | 'support' | 'decisions'>;

/** Runs a read that returns entities, and notes them if a computed value is being loaded. */
type Guard = (em: Manager, read: () => Promise<unknown>) => Promise<unknown>;

/** All other reads, such as `findAndCount` and `findByCursor`, are made of these. */
const READS = ['find', 'findOne', 'count'];

/** A hook or an automatic flush can call these in the middle of a read, and they are no part of it. */
const WRITES = [
  'flush',
  'insert',
  'insertMany',
  'upsert',
  'upsertMany',
  'nativeUpdate',
  'nativeDelete',
  'clone',
  'callRoutine',
];

/** Derives the class of entity managers that decide, for each read, whether and how it is cached. */
export function scopedManager(parts: ManagerParts, base: ManagerClass, guard: Guard): ManagerClass {
  const { scopes, entities, source, statements, support, decisions } = parts;
  const { derived, override } = deriveManager(base);

  disableResultCache(derived.prototype as object);
  override('transactional', (_, __, proceed) =>
    scopes.outside(() => source.host.context.inTransaction(proceed)),
  );
  for (const name of WRITES) {
    override(name, (manager, _, proceed) =>
      inTurn(manager.getContext(false).getTransactionContext(), () => scopes.outside(proceed)),
    );
  }
  override('addFilter', (_, [filter], proceed) => {
    entities.runtimeFilters.add(typeof filter === 'string' ? filter : (filter as { name: string }).name);
    return proceed();
  });
  override('applyFilters', (_, args, proceed) => {
    const onFilters = scopes.current?.onFilters;
    if (!onFilters) return proceed();
    return proceed().then((condition) => {
      onFilters(args, condition);
      return condition;
    });
  });

  override('refresh', (_, args, proceed) => {
    args[1] = { refresh: true, ...(args[1] as object) };
    // The database is asked even where `refresh: false` tells MikroORM how to hydrate.
    return scopes.demanding(demandOf({ ...(args[1] as object), refresh: true }), proceed);
  });
  override('populate', (em, [, , options], proceed) => {
    if (support.refusal()) return proceed();
    const populate = () => scopes.demanding(demandOf(options), proceed);
    return guard(em.getContext(false), populate);
  });
  override('countBy', (_, [, , options], proceed) => scopes.demanding(demandOf(options), proceed));

  for (const name of READS) {
    override(
      name,
      promising((manager, [entity, where, given], proceed) => {
        const meta = entities.find(entity);
        if (!meta) return proceed();
        const refusal = support.refusal();
        if (refusal) {
          source.bypass(entities.labelOf(meta, name), refusal);
          return proceed();
        }
        const em = manager.getContext(false);
        const { cache, lockMode, refresh, ctx = em.getTransactionContext() } = (given ?? {}) as ReadOptions;
        const describe = (): string =>
          describeRead(entities.argumentNames, meta, where, (given ?? {}) as ReadOptions);
        const read = () =>
          scopes.within(
            decisions.scopeFor(meta, name, { cache, lockMode, refresh, ctx }, em, { describe }),
            proceed,
          );
        return em === scopes.current?.em ? read() : guard(em, read);
      }),
    );
  }

  override('execute', (manager, [query], proceed) => {
    if (support.refusal()) return proceed();
    const em = manager.getContext(false);
    const decision = statements.decide(rawSqlOf(query));
    if (!decision || typeof decision.call === 'string') return scopes.outside(proceed);
    const label = {
      region: decision.region,
      operation: 'em.execute',
      describe: () => statements.describe(rawSqlOf(query) ?? ''),
    };
    const call = decisions.decide(label, { ctx: em.getTransactionContext() }, decision.call);
    if (!call) return scopes.outside(proceed);
    return scopes.within({ ...label, call, em, ownsStatements: true, open: true }, proceed);
  });
  return derived;
}
