import type { Node } from 'libpg-query';

/** PostgreSQL's own parser. Both methods return undefined for text that it rejects. */
export interface Parser {
  statements(sql: string): Node[] | undefined;
  /** Takes a whole `CREATE FUNCTION` or `DO` statement. */
  plpgsql(definition: string): unknown;
}

/** Loads the parser, which is WebAssembly and takes tens of milliseconds. */
export async function loadParser(): Promise<Parser> {
  const { loadModule, parsePlPgSQLSync, parseSync } = await import('libpg-query');
  await loadModule();
  return {
    statements: (sql) =>
      attempt(() => (sql.trim() ? parseSync(sql).stmts : [])?.flatMap(({ stmt }) => stmt ?? []) ?? []),
    plpgsql: (definition) => attempt(() => parsePlPgSQLSync(definition)),
  };
}

/** The parser's errors are dropped, not reported: they quote the statement, and so its values. */
function attempt<T>(parse: () => T): T | undefined {
  try {
    return parse();
  } catch {
    return undefined;
  }
}
