/**
 * Calls `action` every `interval` milliseconds. The timer keeps neither the process nor `owner` alive, so
 * `action` must reach the owner through its argument alone.
 *
 * @returns a function that stops it.
 */
export function repeat<Owner extends object>(
  owner: Owner,
  interval: number,
  action: (owner: Owner) => void,
): () => void {
  const reference = new WeakRef(owner);
  const timer = setInterval(() => {
    const alive = reference.deref();
    if (alive) action(alive);
    else clearInterval(timer);
  }, interval).unref();
  return () => clearInterval(timer);
}
