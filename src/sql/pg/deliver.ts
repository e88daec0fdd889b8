export type Callback = (error: unknown, result?: unknown) => void;

/** Hands over the answer as pg would. `noError` is the first argument of a callback on success. */
export function deliver(
  answer: Promise<unknown>,
  callback: Callback | undefined,
  noError: null | undefined,
): unknown {
  if (!callback) return answer;
  answer.then(
    (result) => callBack(() => callback(noError, result)),
    (error: unknown) => callBack(() => callback(error)),
  );
  return undefined;
}

/**
 * Runs the application's code from a promise. If it throws, that is an uncaught exception, as it is with pg alone.
 * `queueMicrotask` would do the same, but never runs under a test's fake timers.
 */
export function callBack(action: () => void): void {
  try {
    action();
  } catch (error) {
    process.nextTick(() => {
      throw error;
    });
  }
}
