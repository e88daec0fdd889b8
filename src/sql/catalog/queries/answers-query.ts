import { hashOf, TEMPORARY_SCHEMAS, TEMPORARY_TABLES, USER } from './query-parts.ts';

const BOOTSTRAP_SUPERUSER = 10;

/** The roles that own something in this database, or that a grant or a policy names. */
const HOLDERS = `
  select refobjid as id from pg_shdepend
  where refclassid = 'pg_authid'::regclass and dbid = (select oid from pg_database where datname = current_database())
    and not (classid = 'pg_class'::regclass and objid in (${TEMPORARY_TABLES}))
  union select datdba from pg_database where datname = current_database()
  union select oid from pg_roles where oid = ${BOOTSTRAP_SUPERUSER} or rolname in ('pg_read_all_data', 'pg_write_all_data')`;

/**
 * The roles through which a statement of this login can get a right here. Roles belong to the whole server, where
 * other logins come and go, so those are left out. So is this login's own name: equal logins share one catalog.
 */
const ROLES = `(
  with recursive holders as (${HOLDERS}),
    heirs as (select id from holders union select member from pg_auth_members join heirs on roleid = id)
  select case when oid in (table holders) or rolname <> session_user then rolname end as name,
    rolsuper, rolinherit, rolbypassrls,
    array(select to_jsonb(m) - '{oid,member,grantor}'::text[] from pg_auth_members m where member = r.oid order by 1) as groups
  from pg_roles r
  where rolname = session_user or oid in (table holders) or oid in (table heirs)
    and (oid in (select roleid from pg_auth_members) or pg_has_role(session_user, oid, 'member'))) role`;

const PARTS = [
  hashOf(ROLES, 'role.*', 'true'),
  hashOf('pg_database', 'datdba, datacl', 'datname = current_database()'),
  hashOf('pg_namespace', 'oid, nspowner, nspacl', `oid not in (${TEMPORARY_SCHEMAS})`),
  hashOf('pg_class', 'oid, relowner, relacl', `relpersistence <> 't' and relkind not in ('i', 'I', 't')`),
  hashOf(
    'pg_attribute',
    'attrelid, attnum, attname, attacl, attcollation',
    `attrelid not in (${TEMPORARY_TABLES}) and attrelid in (select oid from pg_class where relkind not in ('i', 'I'))
      and (attacl is not null or attcollation not in (0, 100)
        or attrelid in (select oid from pg_class where relkind = 'c'))`,
  ),
  hashOf(
    'pg_proc',
    'oid, proowner, proacl, prosecdef, proisstrict, proconfig, prosrc',
    `oid >= ${USER} or proacl is not null`,
  ),
  hashOf('pg_policy', 'oid, polcmd, polpermissive, polroles', `polrelid not in (${TEMPORARY_TABLES})`),
  hashOf('pg_type', 'oid, typacl, typnotnull', `typtype = 'd' or typacl is not null`),
  hashOf('pg_constraint', 'contypid, conbin', 'contypid <> 0'),
  hashOf('pg_enum', 'enumtypid, enumsortorder, enumlabel', 'true'),
  hashOf('pg_collation', 'oid, collname, collnamespace', `oid >= ${USER}`),
  hashOf('pg_ts_config_map', 'mapcfg, maptokentype, mapseqno, mapdict', 'true'),
  hashOf('pg_ts_dict', 'oid, dictinitoption', 'true'),
];

/**
 * Selects a hash of what changes the answer to a read, though not its footprint: rights, owners, the labels of enums,
 * the checks of domains, collations and text search. It is part of the catalog's identity.
 */
export const ANSWERS_QUERY = `select concat_ws(' ', ${PARTS.join(',\n')})`;
