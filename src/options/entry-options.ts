import { fileURLToPath } from 'node:url';
import { checkFunction, checkOptions, invalidOption, optional, parseFlag, parseNames } from './checks.ts';
import { type CallLayer, type CallPolicy, parseCallPolicy, type Policy, POLICY_FIELDS } from './policy.ts';
import { type ByteSize, parseByteSize } from './quantity.ts';

/** Why an entry left the cache. */
export type EvictionReason = 'expired' | 'capacity' | 'invalidated' | 'removed' | 'replaced';

/** What evicts an entry beside its tags. */
export interface DependsOn {
  /** Other values, in the same region unless one is named. The entry goes when one is set, deleted or ends. */
  keys?: readonly (string | { region: string; key: string })[];
  /** The entry goes when this aborts. */
  signal?: AbortSignal;
  /** The entry goes when one of them is written, replaced, created or deleted. */
  files?: readonly (string | URL)[];
  /** The entry goes with any write to one of them. They are named as in the database, in whichever schema. */
  tables?: readonly string[];
}

/** The options of one value. */
export interface EntryOptions extends Policy {
  dependsOn?: DependsOn;
  /** Charged against `maxSize` instead of the estimate. */
  size?: ByteSize;
  /** Called once, after the entry has left the cache. */
  onEvict?: (reason: EvictionReason) => unknown;
}

/** The options of `getOrSet`. */
export interface LoadOptions extends EntryOptions, CallPolicy {
  /** Ends this caller's wait. The load goes on for the others. */
  signal?: AbortSignal;
  /** After a write, sends the statements that it touches again, and keeps the value if they answer as before. */
  recheck?: boolean;
}

/** The options of a cached function or response. */
export interface FunctionOptions extends EntryOptions {
  /** After a write, sends the statements that it touches again, and keeps the result if they answer as before. Default `true`. */
  recheck?: boolean;
}

/** {@link LoadOptions}, checked. */
export interface CheckedOptions extends CallLayer {
  readonly dependsOn?: CheckedDependsOn | undefined;
  readonly size?: number | undefined;
  readonly onEvict?: EntryOptions['onEvict'];
  readonly signal?: AbortSignal | undefined;
  readonly recheck?: boolean | undefined;
}

export interface CheckedDependsOn {
  readonly keys: readonly { region?: string; key: string }[];
  readonly signal: AbortSignal | undefined;
  readonly files: readonly string[];
  readonly tables: readonly string[];
}

export const ENTRY_FIELDS = [...POLICY_FIELDS, 'dependsOn', 'size', 'onEvict'];
export const LOAD_FIELDS = [...ENTRY_FIELDS, 'reload', 'signal', 'recheck'];
const NONE: CheckedOptions = { layer: {}, reload: false };

/** Reads the options of a value, which may hold the `known` fields. */
export function parseEntryOptions(value: unknown, known: readonly string[]): CheckedOptions {
  if (value === undefined) return NONE;
  const { layer, reload } = parseCallPolicy('options', value, known);
  const { dependsOn, size, onEvict, signal, recheck } = value as LoadOptions;
  return {
    layer,
    reload,
    dependsOn: optional('options.dependsOn', dependsOn, parseDependsOn),
    size: optional('options.size', size, parseByteSize),
    onEvict: onEvict === undefined ? undefined : checkFunction('options.onEvict', onEvict),
    signal: optional('options.signal', signal, parseSignal),
    recheck: optional('options.recheck', recheck, parseFlag),
  };
}

function parseDependsOn(path: string, value: unknown): CheckedDependsOn {
  const {
    keys = [],
    signal,
    files = [],
    tables = [],
  } = checkOptions(path, value, ['keys', 'signal', 'files', 'tables']);
  return {
    keys: [keys].flat().map((key) => parseKeyReference(`${path}.keys`, key)),
    signal: optional(`${path}.signal`, signal, parseSignal),
    files: [files].flat().map((file) => parseFile(`${path}.files`, file)),
    tables: parseNames(`${path}.tables`, tables),
  };
}

function parseKeyReference(path: string, value: unknown): { region?: string; key: string } {
  if (typeof value === 'string') return { key: value };
  const { region, key } = Object(value) as Record<string, unknown>;
  if (typeof region === 'string' && typeof key === 'string') return { region, key };
  throw invalidOption(path, value, 'a list of keys, or of { region, key }');
}

function parseFile(path: string, value: unknown): string {
  if (typeof value === 'string' && value !== '') return value;
  if ((value as Partial<URL> | null)?.protocol === 'file:') return fileURLToPath(value as URL);
  throw invalidOption(path, value, 'a list of paths or file URLs');
}

function parseSignal(path: string, value: unknown): AbortSignal {
  if (typeof (value as Partial<AbortSignal> | null)?.throwIfAborted === 'function')
    return value as AbortSignal;
  throw invalidOption(path, value, 'an AbortSignal');
}
