import { collapseBulkInsert } from './bulk-insert.ts';

/**
 * A statement without its values. MikroORM writes values into the SQL text, so without this step every
 * statement would have to be parsed.
 */
export interface Shape {
  /** Valid SQL, equal for statements that differ only in their values. */
  readonly text: string;
  /**
   * - `slotted`: the nth literal was replaced by `n` or `'#n#'`, and `literals` has it.
   * - `blurred`: there were too many values to keep, and lists of them were cut to one.
   * - `verbatim`: the text is unchanged.
   */
  readonly form: 'slotted' | 'blurred' | 'verbatim';
  /** Strings and integers. Any other literal is undefined. */
  readonly literals: readonly (string | bigint | undefined)[];
  /** Whether a literal is one such as `'now'`, which PostgreSQL reads as the current time. */
  readonly readsClock: boolean;
}

const MAX_SLOTS = 4096;
const DATA_STATEMENT =
  /^(?:\s|--[^\n]*\n|\/\*[^*]*\*\/)*(?:\(|(?:select|insert|update|delete|with|merge|values)\b)/i;
const CLOCK_WORD =
  /^[\s\d:.,+{[("-]*(?:now|today|tomorrow|yesterday)(?:[\s\d:.+-]*$|\s*[,")\]}]|\s+(?:\d|allballs|z))/i;

const TOKEN = new RegExp(
  [
    String.raw`[eE]'[^'\\]*(?:(?:\\[^]|'')[^'\\]*)*'`,
    // A whole run of names, keywords and punctuation, which is passed over in one step.
    String.raw`(?:"[^"]*"|(?![eE]')[A-Za-z_\x80-\uffff][\w$\x80-\uffff]*|[ ,.()=]){1,200}`,
    String.raw`'[^']*(?:''[^']*)*'`,
    String.raw`\$\d+`,
    String.raw`\d[\w.]*`,
    String.raw`--[^\n\r]*`,
    String.raw`/\*[^]*?\*/`,
    String.raw`[$;']`,
  ].join('|'),
  'g',
);

/** Whether PostgreSQL would read this value as the current time or date, were it cast to one. */
export function isClockWord(value: unknown): boolean {
  return typeof value === 'string'
    ? value.length < 64 && CLOCK_WORD.test(value)
    : Array.isArray(value) && value.some(isClockWord);
}

/** Takes the values out of a statement. */
export function shapeOf(sql: string): Shape {
  if (DATA_STATEMENT.test(sql)) {
    const collapsed = collapseBulkInsert(sql);
    const shape = (collapsed === undefined ? lex(sql, false) : undefined) ?? lex(collapsed ?? sql, true);
    if (shape) return shape;
  }
  return { text: sql, form: 'verbatim', literals: [], readsClock: false };
}

/** Gives up on too many values, and on what only the real lexer gets right: dollar quotes, several statements. */
function lex(sql: string, blur: boolean): Shape | undefined {
  const literals: Shape['literals'][number][] = [];
  let readsClock = false;
  let parameters = 0;
  let text = '';
  let copied = 0;

  TOKEN.lastIndex = 0;
  for (let match = TOKEN.exec(sql); match; match = TOKEN.exec(sql)) {
    const [token] = match;
    const first = token[0]!;
    const end = TOKEN.lastIndex;
    let replacement: string;
    if (token.length > 1 && token.endsWith("'")) {
      if (continuesOnNextLine(sql, end)) return undefined;
      const content = token.slice(token.indexOf("'") + 1, -1);
      // A prefix (E, U&, B, X, N) changes what the characters mean.
      const isPlain = first === "'" && !/[\w&]/.test(sql[match.index - 1] ?? '');
      readsClock ||= isClockWord(content);
      replacement = blur ? "''" : `'#${literals.push(isPlain ? content.replaceAll("''", "'") : undefined)}#'`;
    } else if (first >= '0' && first <= '9') {
      replacement = blur ? '1' : String(literals.push(/^\d{1,19}$/.test(token) ? BigInt(token) : undefined));
    } else if (first === '$' && token.length > 1) {
      parameters++;
      replacement = blur ? '1' : token;
    } else if (first === '-' || first === '/') {
      if (token.includes('/*', 2) && first === '/') return undefined;
      replacement = ' ';
    } else if (first === '$' || first === "'" || (first === ';' && sql.slice(end).trim() !== '')) {
      return undefined;
    } else {
      continue;
    }
    if (!blur && literals.length + parameters > MAX_SLOTS) return undefined;
    text += sql.slice(copied, match.index) + replacement;
    copied = end;
  }
  text += sql.slice(copied);
  return blur
    ? { text: collapseLists(text), form: 'blurred', literals, readsClock }
    : { text, form: 'slotted', literals, readsClock };
}

function continuesOnNextLine(sql: string, position: number): boolean {
  return /\s/.test(sql[position] ?? '') && /^\s*(?:--[^\n]*\s*)*'/.test(sql.slice(position, position + 1000));
}

function collapseLists(text: string): string {
  return text.replace(/(\bin\s*\(|\barray\[)\s*(1|'')(?:\s*,\s*(?:1|''))+/gi, '$1$2');
}
