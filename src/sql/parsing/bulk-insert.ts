/** Up to this many rows, an insert keeps its values, so that it evicts by key. */
const MAX_TRACKED_ROWS = 500;
const MIN_LENGTH = 2 * MAX_TRACKED_ROWS;

const NAME = String.raw`(?:"[^"]*"|\w+)`;
const PLAIN = String.raw`(?:\$\d+|-?\d[\d.]*|'[^']*(?:''[^']*)*'|E'[^'\\]*(?:(?:\\[^]|'')[^'\\]*)*'|null|default|true|false)`;
/** Prisma casts the values of enums. */
const VALUE = String.raw`(?:${PLAIN}|cast\(${PLAIN}::text as ${NAME}(?:\.${NAME})?\))`;
const HEAD = new RegExp(
  String.raw`^\s*insert\s+into\s+${NAME}(?:\.${NAME})?\s*\((?:${NAME}\s*,\s*)*${NAME}\)\s*values\s*`,
  'i',
);
const ROW = new RegExp(String.raw`,?\s*\(${VALUE}(?:,\s*${VALUE})*\)\s*`, 'iy');

/**
 * Cuts a long `INSERT … VALUES` to its first row, since parsing megabytes takes longer than inserting them.
 * Only rows of plain values are cut. From the first row that holds anything else, the text stays as it is.
 *
 * @returns undefined for any other statement.
 */
export function collapseBulkInsert(sql: string): string | undefined {
  const head = sql.length < MIN_LENGTH ? null : HEAD.exec(sql);
  if (!head) return undefined;

  let rows = 0;
  let endOfFirst = 0;
  let end = (ROW.lastIndex = head[0].length);
  while (ROW.test(sql)) {
    end = ROW.lastIndex;
    if (rows++ === 0) endOfFirst = end;
  }
  return rows > MAX_TRACKED_ROWS ? sql.slice(0, endOfFirst) + sql.slice(end) : undefined;
}
