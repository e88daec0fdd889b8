import { type CheckedOptions, ENTRY_FIELDS } from '../../options/entry-options.ts';
import { digest } from '../../values/encode-key.ts';
import type { BypassReason } from '../insight/bypass-reason.ts';
import type { KeyTerms, LoadRecord } from '../loading/load-record.ts';
import type { Region } from '../store/region.ts';
import { busyReasonOf, type CallerState, keyOfSetUp } from './callers.ts';
import type { ValueParts } from './value-parts.ts';
import { ValueRead } from './value-read.ts';

/** The options of a cached function or response. */
export const FUNCTION_FIELDS = [...ENTRY_FIELDS, 'recheck'];

const MAX_VERBATIM_LENGTH = 1024;

/** One call of the application's code, whose result may be cached. */
export interface FunctionCall<T> {
  readonly region: Region;
  /** What events and the report call it. They never show its key. */
  readonly operation: string;
  /** All that shapes the result beside the scope, at any length. Undefined if no text can stand for it. */
  readonly key: string | undefined;
  readonly options: CheckedOptions;
  /** Whether the result is frozen once and shared, instead of copied for each caller. */
  readonly shared?: boolean;
  /** Whether it can run once its caller has gone on, to refresh its entry. */
  readonly mayRunLater: boolean;
  /** Whether the caller may be inside a transaction. It then gets no entry that any open transaction has written to. */
  readonly mayBeInTransaction?: boolean;
  /** Its `this` and its arguments, among which an ORM may find what it reads through. */
  readonly subjects?: readonly unknown[];
  /** Runs at most once for a call. Without a record, the result is not going to be stored. */
  run(record: LoadRecord | undefined): PromiseLike<T>;
  /** False if `verify` can learn nothing from comparing the two, as when a request was for the headers only. */
  isComparable?(cached: T, fresh: T): boolean;
}

/** Answers a call from the cache if it can. A hit is returned as it is, with no promise of its own. */
export function callFunction<T>(parts: ValueParts, call: FunctionCall<T>): T | Promise<T> {
  let read: FunctionRead<T>;
  let refusal: BypassReason | undefined;
  try {
    const states = parts.callers.statesOf(call.subjects ?? []);
    const key = keyOf(parts, call, states);
    read = new FunctionRead(parts, call, key ?? '');
    refusal = refusalOf(parts, call, states) ?? (key === undefined ? 'no-key' : undefined);
  } catch (cause) {
    parts.events.reportCallback('scope()', cause);
    parts.outcomes.bypass({ key: '', region: call.region, operation: call.operation }, 'no-key');
    return Promise.resolve(call.run(undefined));
  }
  return refusal ? parts.reads.bypass(read, refusal) : parts.reads.read(read);
}

/** A scope names the tenant. Without one, callers who are set up differently must not meet in one entry. */
function keyOf(parts: ValueParts, { key }: FunctionCall<unknown>, states: CallerState[]): string | undefined {
  if (key === undefined || states.length === 0 || parts.scope() !== '') return key;
  const setUp = keyOfSetUp(states);
  return setUp === undefined ? undefined : key + setUp;
}

function refusalOf(
  parts: ValueParts,
  call: FunctionCall<unknown>,
  states: CallerState[],
): BypassReason | undefined {
  if (!parts.isActive()) return 'disabled';
  if (call.region.layer === false) return 'excluded-region';
  const context = parts.context.current;
  if (context?.call === false) return 'not-requested';
  if (!call.mayBeInTransaction) return undefined;
  return context?.transaction?.isOpen ? 'transaction' : busyReasonOf(states);
}

class FunctionRead<T> extends ValueRead<T> {
  override readonly kind = 'function';
  override readonly userKey = undefined;
  override readonly terms: KeyTerms;
  override readonly reload: boolean;
  readonly shared: boolean;
  readonly needsCaller: boolean;
  readonly mayBeInAnyTransaction: boolean;
  readonly #call: FunctionCall<T>;

  constructor(parts: ValueParts, call: FunctionCall<T>, key: string) {
    const { region, operation, options } = call;
    // The mark keeps it apart from the keys that people give to the region's values.
    const ownKey = `\0${operation} ${key.length > MAX_VERBATIM_LENGTH ? `#${digest(key)}` : `=${key}`}`;
    super(parts, region, operation, ownKey, options);
    const context = parts.context.current;
    this.reload = Boolean(context?.reloads || (context?.call && context.call.reload));
    this.terms = { namesTenant: this.scope !== '', rechecks: options.recheck ?? true, isFunction: true };
    this.shared = call.shared ?? false;
    this.needsCaller = !call.mayRunLater;
    this.mayBeInAnyTransaction = call.mayBeInTransaction ?? false;
    this.#call = call;
  }

  /** Another process may run other code under the same name. */
  override sharedKey(): undefined {
    return undefined;
  }

  isComparable(cached: T, fresh: T): boolean {
    return this.#call.isComparable?.(cached, fresh) ?? true;
  }

  override async load(record: LoadRecord | undefined): Promise<T> {
    const fetching = record && this.fetchDependencies();
    if (fetching) await fetching;
    return this.#call.run(record);
  }
}
