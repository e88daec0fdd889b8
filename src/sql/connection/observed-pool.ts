import type { Engine } from '../../cache/engine.ts';
import { CatalogKeeper } from '../catalog/catalog-keeper.ts';
import type { SqlSide } from '../sql-side.ts';
import { PoolSessions } from './pool-sessions.ts';

/** What the connections of one pool share. */
export class ObservedPool {
  readonly engine: Engine;
  readonly side: SqlSide;
  readonly catalogs: CatalogKeeper;
  readonly sessions = new PoolSessions();
  /** Set for a replica that does not say so itself, as a logical one does not. */
  declaredReplica = false;

  constructor(engine: Engine, side: SqlSide) {
    this.engine = engine;
    this.side = side;
    this.catalogs = new CatalogKeeper(engine, side.schema);
  }

  get isReplica(): boolean {
    return this.declaredReplica || (this.catalogs.current?.isReplica ?? false);
  }
}
