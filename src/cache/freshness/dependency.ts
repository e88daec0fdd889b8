/**
 * Dependency names, each with a mask whose bits stand for parts of what is named. The same type says what an entry
 * depends on and what a write changes: the entry is invalid once the two share a name and a bit. For a table, the bits
 * are its columns. Most other names have no parts, and use {@link FULL_MASK}.
 */
export type Dependencies = Map<string, number>;
export type ReadonlyDependencies = ReadonlyMap<string, number>;

/** Thirty bits, which V8 keeps unboxed on every platform. */
export const FULL_MASK = 2 ** 30 - 1;

/** The bit of a row's existence. Every read has it, and so do inserts and deletes, but no update. */
export const ROW_EXISTENCE = 2 ** 29;

/** Every entry depends on this. */
export const EVERYTHING = 'all:';
/** Every entry that read the database depends on this. */
export const DATABASE = 'database:';
/** The catalog depends on this. */
export const SCHEMA = 'schema:';

/** The prefix of the name of one state of a catalog. Entries depend on those under which their SQL was analysed. */
export const CATALOG = 'catalog:';

/** The prefix of names that mean something only in this process: its files and abort signals. */
export const LOCAL = 'local:';

const ROWS = 'rows:';
const ROWS_END = '\0';

/** A table by its bare name, in any schema and letter case, which is how people name it. */
export function tableDependency(name: string): string {
  return `table:${name.toLowerCase()}`;
}

/** The prefix of the names that stand for parts of one table. No identifier can hold the NUL that ends it. */
export function rowsDependency(schema: string, table: string): string {
  return `${ROWS}${schema}.${table}${ROWS_END}`;
}

/** What the reads of a table's partitions or heirs depend on. Its own prefix does not reach them. */
export function descendantsDependency(prefix: string): string {
  return `${prefix}^`;
}

export function regionDependency(name: string): string {
  return `region:${name.toLowerCase()}`;
}

export function tagDependency(tag: string): string {
  return `tag:${tag}`;
}

/** Adds one name, or more bits of it. */
export function addDependency(target: Dependencies, name: string, mask: number = FULL_MASK): void {
  target.set(name, mask | (target.get(name) ?? 0));
}

/** Adds all of `source`. */
export function addDependencies(target: Dependencies, source: ReadonlyDependencies): void {
  for (const [name, mask] of source) addDependency(target, name, mask);
}

/** The given names, each with the full mask. */
export function dependenciesOf(names: readonly string[]): Dependencies {
  return new Map(names.map((name) => [name, FULL_MASK]));
}

export const NOTHING: ReadonlyDependencies = new Map();

/** Stands in for changes that are not known: every entry goes, and the catalog too. */
export const ANY_CHANGE: ReadonlyDependencies = dependenciesOf([EVERYTHING, SCHEMA]);

/** Whether the two share a name and a bit. */
export function overlap(a: ReadonlyDependencies, b: ReadonlyDependencies): boolean {
  if (a.size > b.size) return overlap(b, a);
  for (const [name, mask] of a) if (mask & (b.get(name) ?? 0)) return true;
  return false;
}

/** The prefix that `name` shares with the other names of its table, if it is part of one. */
export function tablePrefixOf(name: string): string | undefined {
  return name.startsWith(ROWS) ? name.slice(0, name.indexOf(ROWS_END) + 1) : undefined;
}

/** The changes that concern every cache on the database, rather than one cache's keys, tags and regions. */
export function aboutDatabase(changes: ReadonlyDependencies): Dependencies {
  const shared = new Map([...changes].filter(([name]) => /^(rows|table|database|schema):/.test(name)));
  if (shared.has(SCHEMA)) addDependency(shared, DATABASE);
  return shared;
}

/** Whether only writes change the name, so that sending a statement again shows whether a change has mattered. */
export function isAboutRows(name: string): boolean {
  return name === DATABASE || name.startsWith(ROWS);
}

/** The names among `dependencies` that stand for a table as people name it. */
export function tablesAmong(dependencies: ReadonlyDependencies): Dependencies {
  return dependenciesOf([...dependencies.keys()].filter((name) => name.startsWith('table:')));
}

/** The same changes or more, with whole tables in place of their rows. */
export function coarsen(changes: ReadonlyDependencies): Dependencies {
  const coarse: Dependencies = new Map();
  for (const name of changes.keys()) {
    const prefix = tablePrefixOf(name);
    const isKept = prefix === undefined || name === descendantsDependency(prefix);
    addDependency(coarse, isKept ? name : prefix);
  }
  return coarse;
}

/** Dependencies as people name them. It never holds a row's values. */
export interface DependencySummary {
  /** Tables, as `schema.table`, or by the bare name that `invalidate` was given. */
  tables: string[];
  regions: string[];
  tags: string[];
}

/** Describes dependency names for events and explanations. */
export function summarize(names: Iterable<string>): DependencySummary {
  const kinds = {
    rows: new Set<string>(),
    table: new Set<string>(),
    region: new Set<string>(),
    tag: new Set<string>(),
  };
  for (const name of names) {
    const colon = name.indexOf(':');
    const subject = (tablePrefixOf(name)?.slice(0, -1) ?? name).slice(colon + 1);
    (kinds as Partial<Record<string, Set<string>>>)[name.slice(0, colon)]?.add(subject);
  }
  const tables = kinds.rows.size > 0 ? kinds.rows : kinds.table;
  return { tables: [...tables].sort(), regions: [...kinds.region].sort(), tags: [...kinds.tag].sort() };
}
