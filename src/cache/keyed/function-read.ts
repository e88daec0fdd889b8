import { type CheckedOptions, ENTRY_FIELDS } from '../../options/entry-options.ts';
import { digest } from '../../values/encode-key.ts';
import type { BypassReason } from '../insight/bypass-reason.ts';
import type { KeyTerms, LoadRecord } from '../loading/load-record.ts';
import type { Region } from '../store/region.ts';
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
  /** Runs at most once for a call. Without a record, the result is not going to be stored. */
  run(record: LoadRecord | undefined): PromiseLike<T>;
  /** False if `verify` can learn nothing from comparing the two, as when a request was for the headers only. */
  isComparable?(cached: T, fresh: T): boolean;
}

/** Answers a call from the cache if it can. A hit is returned as it is, with no promise of its own. */
export function callFunction<T>(parts: ValueParts, call: FunctionCall<T>): T | Promise<T> {
  let read: FunctionRead<T>;
  try {
    read = new FunctionRead(parts, call);
  } catch (cause) {
    parts.events.reportCallback('scope()', cause);
    parts.outcomes.bypass({ key: '', region: call.region, operation: call.operation }, 'no-key');
    return Promise.resolve(call.run(undefined));
  }
  const refusal = refusalOf(parts, call);
  return refusal ? parts.reads.bypass(read, refusal) : parts.reads.read(read);
}

function refusalOf(parts: ValueParts, call: FunctionCall<unknown>): BypassReason | undefined {
  if (!parts.isActive()) return 'disabled';
  if (call.region.layer === false) return 'excluded-region';
  if (call.key === undefined) return 'no-key';
  const context = parts.context.current;
  if (context?.call === false) return 'not-requested';
  return call.mayBeInTransaction && context?.transaction?.isOpen ? 'transaction' : undefined;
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

  constructor(parts: ValueParts, call: FunctionCall<T>) {
    const { region, operation, key = '', options } = call;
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
