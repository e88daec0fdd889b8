import { hashOf, TEMPORARY_SCHEMAS, TEMPORARY_TABLES } from './query-parts.ts';
import { SERVER } from './server-query.ts';

/** The system tables that the catalog is made from, each with its column that may name a temporary table. */
const SOURCES: Record<string, string | undefined> = {
  pg_aggregate: undefined,
  pg_amproc: undefined,
  pg_attrdef: 'adrelid',
  pg_attribute: 'attrelid',
  pg_auth_members: undefined,
  pg_cast: undefined,
  pg_collation: undefined,
  pg_constraint: 'conrelid',
  pg_enum: undefined,
  pg_event_trigger: undefined,
  pg_index: 'indrelid',
  pg_inherits: 'inhrelid',
  pg_namespace: undefined,
  pg_opclass: undefined,
  pg_operator: undefined,
  pg_policy: 'polrelid',
  pg_proc: undefined,
  pg_rewrite: 'ev_class',
  pg_trigger: 'tgrelid',
  pg_ts_config_map: undefined,
  pg_ts_dict: undefined,
};

/** `xmin` is the transaction that wrote a row, so any insert, update or delete changes the count or the sum. */
function versionsOf(table: string, condition: string): string {
  return `(select count(*) || ':' || sum(xmin::text::int8) from ${table} where ${condition})`;
}

const PARTS = [
  SERVER,
  ...Object.entries(SOURCES).map(([table, column]) =>
    versionsOf(table, column ? `${column} not in (${TEMPORARY_TABLES})` : 'true'),
  ),
  versionsOf('pg_type', `typnamespace not in (${TEMPORARY_SCHEMAS})`),
  // These rows are also rewritten when nothing of interest changes, as by `TRUNCATE` or a new password.
  hashOf(
    'pg_class',
    'oid, relname, relnamespace, relkind, relowner, relacl, relpersistence, relrowsecurity, relforcerowsecurity, reloptions',
    `relpersistence <> 't' and relkind in ('r', 'p', 'v', 'm', 'f', 'S')`,
  ),
  hashOf('pg_roles', 'oid, rolname, rolsuper, rolinherit, rolbypassrls', 'true'),
  hashOf('pg_database', 'datdba, datacl', 'datname = current_database()'),
  'version()',
];

/**
 * Selects a short text that changes whenever the catalog or a role does. Its first word is the {@link SERVER}. It takes
 * no lock on any user's table.
 */
export const STAMP_QUERY = `/* second-level-cache: stamp */
select concat_ws(' ', ${PARTS.join(',\n')})`;
