import { checkFunction } from '../../options/checks.ts';
import { type FunctionOptions, parseEntryOptions } from '../../options/entry-options.ts';
import { digest, encodeKey } from '../../values/encode-key.ts';
import { promising } from '../../waiting/promising.ts';
import type { LoadRecord } from '../loading/load-record.ts';
import type { Region } from '../store/region.ts';
import { callFunction, FUNCTION_FIELDS } from './function-read.ts';
import type { ValueParts } from './value-parts.ts';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- Only `any` lets the types of any function be inferred.
export type AnyFunction = (...args: any[]) => unknown;

/** The options of `memoize`. */
export interface MemoizeOptions<Fn extends AnyFunction = AnyFunction> extends FunctionOptions {
  /** What stands for the arguments in the key. If it returns `undefined`, the call is not cached. */
  key?: (this: ThisParameterType<Fn>, ...args: Parameters<Fn>) => unknown;
}

/** An asynchronous function keeps its type, with generics and overloads. Any other returns a promise of its result. */
export type Memoized<Fn extends AnyFunction> = [ReturnType<Fn>, Promise<Awaited<ReturnType<Fn>>>] extends [
  Promise<unknown>,
  ReturnType<Fn>,
]
  ? Fn
  : (this: ThisParameterType<Fn>, ...args: Parameters<Fn>) => Promise<Awaited<ReturnType<Fn>>>;

const OPERATION = 'memoize';

/** What `cache.memoize` does. */
export function memoize(
  parts: ValueParts,
  region: Region,
  fn: AnyFunction,
  given: MemoizeOptions | undefined,
): AnyFunction {
  checkFunction('The function of memoize', fn);
  const options = parseEntryOptions(given, [...FUNCTION_FIELDS, 'key']);
  const keyFunction = given?.key === undefined ? undefined : checkFunction('options.key', given.key);
  parts.rechecks.isInUse ||= options.recheck !== false;
  // Each instance of a class has its own copy of a field, and those share their entries. Two different functions do not.
  // All bound functions have the same source, and differ in their names.
  const identity = digest(`${fn.name} ${Function.prototype.toString.call(fn)}`).slice(0, 11);

  const keyOf = (self: unknown, args: unknown[]): string | undefined => {
    try {
      const subject = keyFunction ? keyFunction.apply(self, args) : args;
      return subject === undefined ? undefined : encodeKey(subject);
    } catch (cause) {
      parts.events.reportCallback(`The key of ${region.name}`, cause);
      return undefined;
    }
  };

  const memoized = promising(function (this: unknown, ...args: unknown[]) {
    const key = keyOf(this, args);
    let isLate = false;
    const run = async (record: LoadRecord | undefined): Promise<unknown> => {
      // The caller may have gone on to change its arguments: before a late start, or at any time during a refresh.
      const check = (): void => {
        if (keyOf(this, args) !== key) record?.refuse('no-key');
      };
      if (isLate) check();
      if (record?.refresh) record.checkAtEnd(check);
      return await fn.apply(this, args);
    };
    const answer = callFunction(parts, {
      region,
      operation: OPERATION,
      key: key && identity + key,
      options,
      subjects: [this, ...args],
      run,
      mayRunLater: true,
      mayBeInTransaction: true,
    });
    isLate = true;
    return answer;
  });
  return Object.defineProperties(memoized, { name: { value: fn.name }, length: { value: fn.length } });
}
