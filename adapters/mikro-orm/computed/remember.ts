import type { EntityMetadata } from '@mikro-orm/core';
import type { BypassReason } from '../../../src/cache/insight/bypass-reason.ts';
import type { Loader, Variant } from '../../../src/cache/keyed/value-read.ts';
import { digest, encodeKey } from '../../../src/values/encode-key.ts';
import {
  allEntities,
  entityNameOf,
  hasPendingWork,
  type Manager,
  sessionContextOf,
} from '../internals/members.ts';
import { conditionsOf } from '../reads/filter-conditions.ts';
import type { OrmParts } from '../reads/orm-parts.ts';

type RememberParts = Pick<OrmParts, 'orm' | 'source' | 'entities' | 'support'>;

/** A repository's computed value. */
export async function remember<T>(
  parts: RememberParts,
  { em, meta, key, options }: { em: Manager; meta: EntityMetadata; key: string; options: unknown },
  loader: Loader<T>,
): Promise<T> {
  const { host } = parts.source;
  const { region, operation } = parts.entities.labelOf(meta, 'remember');
  const refusal = host.active ? parts.support.refusal() : 'disabled';
  const variant = refusal ?? (await refusalOf(em, meta)) ?? (await variantOf(parts, em, meta));
  const load: Loader<T> = async (entry) => {
    const value = await loader(entry);
    if (typeof variant === 'string') return value;
    // The entity manager may have been given other filters since, or the loader switched on one that the key lacks.
    const after = await variantOf(parts, em, meta);
    if (typeof after === 'string' || after.text !== variant.text) host.context.record?.refuse('no-key');
    return value;
  };
  return host.valuesOf(region).compute(operation, key, load, options, variant);
}

/** A transaction is meant to see its own state, and so is an entity manager whose next read may flush. */
async function refusalOf(em: Manager, meta: EntityMetadata): Promise<BypassReason | undefined> {
  if (em.getTransactionContext()) return 'transaction';
  // The loader is left to fail as it would without the cache.
  if (em.signal?.aborted) return 'not-requested';
  await em.tryFlush(entityNameOf(meta), {});
  return hasPendingWork(em) ? 'identity-map' : undefined;
}

/** The loader may read any entity, and switch on any filter that this entity manager has been set up for. */
async function variantOf(
  { entities, orm, source }: RememberParts,
  em: Manager,
  meta: EntityMetadata,
): Promise<Variant | BypassReason> {
  const filtered = entities.filtered(allEntities(orm.driver));
  const isPrepared = (name: string): boolean =>
    entities.runtimeFilters.has(name) ||
    entities.loaderFilters.has(name) ||
    em.getFilterParams(name) !== undefined;
  const prepared = entities.filterNames(filtered).filter(isPrepared);
  const conditions = await conditionsOf(entities, em, filtered, {});
  if (prepared.length > 0) conditions.push(await conditionsOf(entities, em, filtered, { filters: prepared }));
  const session = sessionContextOf(orm.config, em);
  // Subclasses may share the region of their root, and entities of one name share theirs.
  const identity = entities.identityOf(meta);
  const entity = meta === meta.root && identity === meta.className ? undefined : identity;
  const isSameForAllCallers = conditions.length === 0 && !session && !em.schema && !entity;
  if (isSameForAllCallers) return source.variant('', false);
  const text = encodeKey([conditions, session, em.schema, entity]);
  return text === undefined ? 'no-key' : source.variant(digest(text), session !== undefined);
}
