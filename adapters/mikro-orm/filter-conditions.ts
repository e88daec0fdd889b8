import type { EntityMetadata } from '@mikro-orm/core';
import type { Entities } from './entities.ts';
import { entityNameOf, type Manager, type ReadOptions } from './internals.ts';

/** What the filters of `em` add to reads of each of the `filtered` entities. */
export async function conditionsOf(
  entities: Entities,
  em: Manager,
  filtered: readonly EntityMetadata[],
  options: ReadOptions,
): Promise<unknown[]> {
  const conditions: unknown[] = [];
  for (const meta of filtered) {
    const apply = (filters: unknown) => em.applyFilters(entityNameOf(meta), {}, filters, 'read', options);
    // One that lacks its parameters fails only a read in which it takes part, and must not hide the others.
    const oneByOne = (): Promise<unknown[]> => {
      const names = entities.filterNames([meta]);
      const asked = Array.isArray(options.filters)
        ? allSetTo(options.filters as string[], true)
        : options.filters;
      const alone = (name: string) => ({
        ...(asked as object),
        ...allSetTo(
          names.filter((other) => other !== name),
          false,
        ),
      });
      return Promise.all(names.map((name) => apply(alone(name)).catch(() => 'fails')));
    };
    conditions.push(await apply(options.filters ?? {}).catch(oneByOne));
  }
  return conditions;
}

function allSetTo(names: readonly string[], isOn: boolean): Record<string, boolean> {
  return Object.fromEntries(names.map((name) => [name, isOn]));
}
