import { dependenciesOf, tagDependency } from '../../../src/cache/freshness/dependency.ts';
import type { LoadRecord } from '../../../src/cache/loading/load-record.ts';
import type { Manager, ManagerClass } from '../internals/members.ts';
import { deriveManager } from '../internals/override-methods.ts';
import { byName } from '../reads/filter-conditions.ts';
import type { OrmParts } from '../reads/orm-parts.ts';
import { guardLookup } from './identity-map-guard.ts';

/** The filters of the ORM's own entity manager apply to all callers, so a new one outdates what functions have computed. */
const COMMON_FILTERS = tagDependency('second-level-cache: filters');

/** Derives the class of entity managers that note what a computed value's loader uses without a read. */
export function guardedManager(
  { scopes, entities, support, source }: Pick<OrmParts, 'scopes' | 'entities' | 'support' | 'source'>,
  base: ManagerClass,
): ManagerClass {
  const { derived, override } = deriveManager(base);
  const { context, ledger } = source.host;
  const { addedFilters } = entities;
  /** The entity manager may be one that the function's key knows nothing of. */
  const isSetUpForTenant = (em: Manager, entity: unknown): boolean => {
    if (em.schema || addedFilters.differenceOf(em) === 'own') return true;
    const meta = entities.find(entity);
    const names = entities.filterNames(meta ? entities.reachableFrom(meta) : []);
    return names.some((name) => em.getFilterParams(name) !== undefined);
  };
  const judgeForFunction = (record: LoadRecord, em: Manager, entity: unknown): void => {
    record.dependOn(COMMON_FILTERS);
    if (addedFilters.differenceOf(em) === 'outdated') record.refuse('no-key');
    if (!record.terms.namesTenant && isSetUpForTenant(em, entity)) record.refuse('tenant-not-in-key');
  };
  override('applyFilters', (em, [entity, , filters], proceed) => {
    const { record } = context;
    if (!record?.isComputed) return proceed();
    if (record.terms.isFunction) judgeForFunction(record, em.getContext(false), entity);
    for (const [name, isOn] of Object.entries(byName(filters))) {
      if (isOn) entities.loaderFilters.add(name);
    }
    return proceed();
  });
  override('setFilterParams', (_, [name], proceed) => {
    entities.parameterizedFilters.add(name as string);
    return proceed();
  });
  override('addFilter', (em, _, proceed) => {
    const owner = em.getContext(false);
    if (owner.global) ledger.record(dependenciesOf([COMMON_FILTERS]));
    addedFilters.noteFilter(owner);
    return proceed();
  });
  override('fork', (em, [options], proceed) => {
    const fork = proceed() as unknown as Manager;
    const isOwn = (options as Parameters<Manager['fork']>[0])?.disableContextResolution;
    addedFilters.noteFork(isOwn ? em : em.getContext(false), fork);
    return fork;
  });
  for (const name of ['getReference', 'merge']) {
    override(name, (em, _, proceed) => {
      if (scopes.current || support.refusal()) return proceed();
      return guardLookup(context, em.getContext(false), proceed);
    });
  }
  return derived;
}
