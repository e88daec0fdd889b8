import type { Engine } from '../../cache/engine.ts';
import type { Trace } from '../../cache/trace.ts';
import { CacheError } from '../../cache-error.ts';
import { CatalogKeeper } from '../catalog/catalog-keeper.ts';
import type { SqlSide } from '../sql-side.ts';
import { PoolSessions } from './pool-sessions.ts';
import type { Session } from './session.ts';

/** What the connections of one pool share. */
export class ObservedPool {
  readonly engine: Engine;
  readonly side: SqlSide;
  readonly catalogs: CatalogKeeper;
  readonly sessions = new PoolSessions();
  /** Set for a replica that does not say so itself, as a logical one does not. */
  declaredReplica = false;
  /** The server, database, user and start-up options. Undefined before the first connection, or if there is no telling. */
  identity: string | undefined;

  constructor(engine: Engine, side: SqlSide) {
    this.engine = engine;
    this.side = side;
    this.catalogs = new CatalogKeeper(engine, side.schema);
  }

  /** Whether a load's key accounts for the settings of its connection. The user is told if none can for long. */
  accountsFor(session: Session, trace: Trace): boolean {
    const names = this.sessions.lastingDisagreement(this.engine.settings.now());
    if (this.sessions.matches(session, trace)) return true;
    if (!names) return false;
    const message =
      `The connections of a pool differ in ${names.join(', ')}, so its reads are not cached. ` +
      'Use SET LOCAL, reset the setting after use, or make it on every connection.';
    this.engine.events.report(new CacheError('MIXED_SESSIONS', message));
    return false;
  }

  get isReplica(): boolean {
    return this.declaredReplica || (this.catalogs.current?.isReplica ?? false);
  }
}
