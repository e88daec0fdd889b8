import { dependenciesOf, tagDependency } from '../../../src/cache/freshness/dependency.ts';
import type { LoadContext } from '../../../src/cache/loading/load-context.ts';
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
  context: LoadContext,
  base: ManagerClass,
): ManagerClass {
  const { derived, override } = deriveManager(base);
  /** The entity manager may be one that the function's key knows nothing of. */
  const isSetUpForTenant = (em: Manager, entity: unknown): boolean => {
    const meta = entities.find(entity);
    const names = entities.filterNames(meta ? entities.reachableFrom(meta) : []);
    return (
      Boolean(em.schema) ||
      entities.filteredForks.has(em) ||
      names.some((name) => em.getFilterParams(name) !== undefined)
    );
  };
  override('applyFilters', (em, [entity, , filters], proceed) => {
    const { record } = context;
    if (!record?.isComputed) return proceed();
    if (record.terms.isFunction) record.dependOn(COMMON_FILTERS);
    if (
      record.terms.isFunction &&
      !record.terms.namesTenant &&
      isSetUpForTenant(em.getContext(false), entity)
    )
      record.refuse('tenant-not-in-key');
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
    if (owner.global) source.host.ledger.record(dependenciesOf([COMMON_FILTERS]));
    else entities.filteredForks.add(owner);
    return proceed();
  });
  override('fork', (em, _, proceed) => {
    const fork = proceed();
    const { filteredForks } = entities;
    if (filteredForks.has(em) || filteredForks.has(em.getContext(false))) filteredForks.add(fork);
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
