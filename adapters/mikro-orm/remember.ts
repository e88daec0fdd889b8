import type { EntityMetadata } from '@mikro-orm/core';
import { CacheRegion } from '../../src/cache/cache-region.ts';
import type { BypassReason } from '../../src/cache/events.ts';
import type { Loader, Variant } from '../../src/cache/value-read.ts';
import { digest, encodeKey } from '../../src/values/encode-key.ts';
import type { Integration } from './integration.ts';
import { allEntities, type Manager, sessionContextOf } from './internals.ts';
import { conditionsOf, forkOf } from './manager-state.ts';

/** A repository's computed value. `load` gets an entity manager like `em`, with an empty identity map. */
export async function remember<T>(
  integration: Integration,
  call: { em: Manager; meta: EntityMetadata; key: string; options: unknown },
  load: (fork: Manager, ...args: Parameters<Loader<T>>) => T | PromiseLike<T>,
): Promise<T> {
  const { em, meta, key, options } = call;
  const { region, operation } = integration.entities.labelOf(meta, 'remember');
  // A transaction is meant to see its own state. Otherwise the fork fixes the filters that the key is made from.
  const own = em.getTransactionContext() ? em : forkOf(em);
  const variant = own === em ? 'transaction' : await variantOf(integration, own);
  return new CacheRegion(integration.source.engine, region).compute(
    operation,
    key,
    (entry) => load(own, entry),
    options,
    variant,
  );
}

/** The loader may read any entity, so every filter counts. */
async function variantOf(
  { entities, orm, source }: Integration,
  em: Manager,
): Promise<Variant | BypassReason> {
  const conditions = await conditionsOf(em, entities.filtered(allEntities(orm.driver)), {});
  const session = sessionContextOf(orm.config, em);
  if (conditions.length === 0 && !session && !em.schema) return source.variant('', false);
  const text = encodeKey([conditions, session, em.schema]);
  return text === undefined ? 'no-key' : source.variant(digest(text), session !== undefined);
}
