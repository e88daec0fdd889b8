/** Built-in functions that are marked stable only because they follow settings such as the time zone. */
const FOLLOW_SETTINGS = new RegExp(
  `^(${[
    'array_to_(string|json)|concat(_ws)?|format|length|quote_(literal|nullable)|convert(_from|_to)?|numeric|text|money',
    'to_(char|date|number|timestamp)|date|time(tz)?|timestamp(tz)?|timezone|date_(add|subtract|part|trunc)|extract',
    'make_timestamptz|overlaps|generate_series|enum_(first|last|range)|pg_typeof',
    'anytextcat|textanycat|xml|xml_is_well_formed|ts_(debug|parse|token_type)|get_current_ts_config',
    'to_jsonb?|row_to_json|jsonb?_(build_\\w+|(object_)?agg\\w*|populate_record\\w*|to_record(set)?|path_\\w+_tz)',
    '(jsonb?_|plain|phrase|websearch_)?to_ts(vector|query)|ts_headline',
  ].join('|')})$`,
);

/** Built-in functions whose result depends on the time, and on nothing else that changes. */
const TELL_TIME = /^(now|(transaction|statement|clock)_timestamp|age)$/;

/** Built-in functions whose result says who is asking. */
const IDENTIFY_TENANT = /^(current_(setting|user|schemas?|database)|session_user|pg_has_role)$/;

/** Extensions that ship with PostgreSQL or are in wide use, and whose compiled functions write no table. */
const READ_ONLY_EXTENSIONS = new Set([
  'btree_gin',
  'btree_gist',
  'citext',
  'cube',
  'fuzzystrmatch',
  'hstore',
  'intarray',
  'isn',
  'ltree',
  'moddatetime',
  'pg_stat_statements',
  'pg_trgm',
  'pgcrypto',
  'postgis',
  'unaccent',
  'uuid-ossp',
  'vector',
]);

/** Stable functions of those extensions that read statistics or indexes, which change without a write. */
const READ_STATISTICS = new Set(['st_estimatedextent', '_postgis_index_extent']);

/** Built-in functions that run SQL which they are given as text. */
const RUN_SQL = /^(query_to_xml(_and_xmlschema)?|ts_stat|ts_rewrite)$/;

/** Compiled functions that change a setting for the rest of the session, by extension and name. */
const CHANGED_SETTINGS = new Map([
  ['pg_trgm.set_limit', 'pg_trgm.similarity_threshold'],
  ['isn.isn_weak', 'isn.weak'],
]);

const TSVECTOR = 3614;
const TIMESTAMP = 1114;
const TIMESTAMPTZ = 1184;

/** Compiled trigger functions that set at most one column, by extension and name, with the types that it may have. */
const ASSIGNED_TYPES = new Map<string, readonly number[]>([
  ['pg_catalog.tsvector_update_trigger', [TSVECTOR]],
  ['pg_catalog.tsvector_update_trigger_column', [TSVECTOR]],
  ['pg_catalog.suppress_redundant_updates_trigger', []],
  ['moddatetime.moddatetime', [TIMESTAMP, TIMESTAMPTZ]],
]);

/** Undefined if the trigger function may set any column. A built-in one is of the extension `pg_catalog`. */
export function typesAssignedBy(extension: string | null, name: string): readonly number[] | undefined {
  return ASSIGNED_TYPES.get(`${extension}.${name}`);
}

/** The setting that a function of that name may change, when there is no catalog to say which function it is. */
export function settingChangedByName(name: string | undefined): string | undefined {
  return [...CHANGED_SETTINGS].find(([routine]) => routine.endsWith(`.${name}`))?.[1];
}

export function changedSetting(routine: { extension: string | null; name: string }): string | undefined {
  return CHANGED_SETTINGS.get(`${routine.extension}.${routine.name}`);
}

export function runsSql(name: string): boolean {
  return RUN_SQL.test(name);
}

/** Whether an extension's compiled function is marked stable only because it follows settings. */
export function isPureExtensionFunction(extension: string | null, name: string): boolean {
  return isReadOnlyExtension(extension) && !READ_STATISTICS.has(name);
}

export function followsSettingsOnly(name: string): boolean {
  return FOLLOW_SETTINGS.test(name);
}

export function tellsTime(name: string): boolean {
  return TELL_TIME.test(name);
}

export function identifiesTenant(name: string): boolean {
  return IDENTIFY_TENANT.test(name);
}

export function isReadOnlyExtension(name: string | null): boolean {
  return name !== null && READ_ONLY_EXTENSIONS.has(name);
}

/** The change feed's trigger function runs dynamic SQL, which only reads the written rows. */
export function isFeedTrigger(schema: string, name: string): boolean {
  return schema === 'second_level_cache' && /^notify_v\d+$/.test(name);
}
