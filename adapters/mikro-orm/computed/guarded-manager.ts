import type { LoadContext } from '../../../src/cache/loading/load-context.ts';
import type { Manager, ManagerClass } from '../internals/members.ts';
import { deriveManager } from '../internals/override-methods.ts';
import { byName } from '../reads/filter-conditions.ts';
import type { OrmParts } from '../reads/orm-parts.ts';
import { guardLookup } from './identity-map-guard.ts';

/** Derives the class of entity managers that note what a computed value's loader uses without a read. */
export function guardedManager(
  { scopes, entities, support }: Pick<OrmParts, 'scopes' | 'entities' | 'support'>,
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
      entities.hasForkFilters ||
      names.some((name) => em.getFilterParams(name) !== undefined)
    );
  };
  override('applyFilters', (em, [entity, , filters], proceed) => {
    const { record } = context;
    if (!record?.isComputed) return proceed();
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
    entities.hasForkFilters ||= !em.getContext(false).global;
    return proceed();
  });
  for (const name of ['getReference', 'merge']) {
    override(name, (em, _, proceed) => {
      if (scopes.current || support.refusal()) return proceed();
      return guardLookup(context, em.getContext(false), proceed);
    });
  }
  return derived;
}
