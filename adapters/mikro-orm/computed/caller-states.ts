import { types } from 'node:util';
import type { CallerState } from '../../../src/cache/keyed/callers.ts';
import { hasPendingWork, type Manager, sessionContextOf } from '../internals/members.ts';
import type { OrmParts } from '../reads/orm-parts.ts';

type Parts = Pick<OrmParts, 'orm' | 'entities'>;

/** The states of the entity managers that a function is likely to use: the context's, and those among its `subjects`. */
export function callerStates(parts: Parts, subjects: readonly unknown[]): CallerState[] {
  const { orm } = parts;
  const states: CallerState[] = [];
  for (const subject of [orm, ...subjects, ...fieldsOf(subjects[0])]) {
    const em = managerOf(parts, subject)?.getContext(false);
    // Nothing can be read through that one.
    if (!em || (em.global && !orm.config.get('allowGlobalContext'))) continue;
    const pending = hasPendingWork(em) ? 'identity-map' : undefined;
    const busy = em.getTransactionContext() ? 'transaction' : pending;
    const setUp = setUpOf(parts, em);
    if (busy || setUp) states.push({ busy, setUp });
  }
  return states;
}

/** A service keeps its repositories there. No getter is called. */
function fieldsOf(self: unknown): unknown[] {
  if (typeof self !== 'object' || self === null || types.isProxy(self)) return [];
  return Object.values(Object.getOwnPropertyDescriptors(self)).map(({ value }): unknown => value);
}

/** An entity manager of this ORM instance, or the `em` of a repository or a service. */
function managerOf({ orm }: Parts, subject: unknown): Manager | undefined {
  if (typeof subject !== 'object' || subject === null) return undefined;
  const candidate = ('em' in subject ? subject.em : subject) as Partial<Manager> | undefined;
  const isManager = candidate && typeof candidate === 'object' && 'getUnitOfWork' in candidate;
  return isManager && candidate.config === orm.config ? (candidate as Manager) : undefined;
}

function setUpOf({ orm, entities }: Parts, em: Manager): unknown[] | undefined {
  const { schema } = em;
  const session = sessionContextOf(orm.config, em);
  const parameters = [...entities.parameterizedFilters]
    .map((name) => [name, em.getFilterParams(name)])
    .filter(([, given]) => given !== undefined);
  const otherFilters = entities.addedFilters.differenceOf(em);
  const isSetUp = schema || session || parameters.length > 0 || otherFilters;
  return isSetUp ? [schema, session, parameters, otherFilters] : undefined;
}
