import type { EntityMetadata } from '@mikro-orm/core';
import { entityNameOf, type Manager, type ReadOptions } from './internals.ts';

/** An entity manager with the filters, schema and transaction that `em` has now, and an empty identity map. */
export function forkOf(em: Manager): Manager {
  return em.fork({ keepTransactionContext: true, disableContextResolution: true });
}

/**
 * What the filters of `em` add to reads of each entity. A filter that lacks its parameters fails a read only if its
 * entity does take part.
 */
export async function conditionsOf(
  em: Manager,
  entities: readonly EntityMetadata[],
  options: ReadOptions,
): Promise<unknown[]> {
  const conditions: unknown[] = [];
  for (const meta of entities) {
    conditions.push(
      await em
        .applyFilters(entityNameOf(meta), {}, options.filters ?? {}, 'read', options)
        .catch(() => 'fails'),
    );
  }
  return conditions;
}
