/**
 * Settles as `promise` does, or gives undefined once `mayGoOn` says no. That is asked every `interval` milliseconds,
 * with the `performance.now()` at which the interval began. It keeps no process alive.
 */
export function waitWhile<T>(
  promise: Promise<T>,
  interval: number,
  mayGoOn: (since: number) => boolean,
): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    let since = performance.now();
    const timer = setInterval(() => {
      if (!mayGoOn(since)) {
        clearInterval(timer);
        resolve(undefined);
      }
      since = performance.now();
    }, interval).unref();
    void promise.then(resolve, reject).finally(() => clearInterval(timer));
  });
}
