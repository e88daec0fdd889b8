import { guardIdentityMap } from './identity-map-guard.ts';
import { integrationOf } from './integration-of.ts';
import { interceptBuilders } from './internals.ts';

let isInstalled = false;

/** Makes query builders decide whether and how they are cached. Those of an ORM without the cache are left alone. */
export function scopeBuilders(): void {
  if (isInstalled) return;
  isInstalled = true;
  interceptBuilders({
    execute({ driver, em, entity, isRead, options }, proceed) {
      const integration = integrationOf(driver);
      if (!integration || integration.scopes.current?.ownsStatements) return proceed();
      const meta = isRead && em ? integration.entities.find(entity) : undefined;
      if (!meta) return integration.scopes.outside(proceed);
      return integration.scopes.within(
        integration.scopeFor(meta, 'queryBuilder', options, em, true),
        proceed,
      );
    },
    getResultList({ driver, em }, proceed) {
      const engine = integrationOf(driver)?.source.engine;
      return engine && em ? guardIdentityMap(engine, em.getContext(false), proceed) : proceed();
    },
  });
}
