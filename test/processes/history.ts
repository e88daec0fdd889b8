/**
 * The reads that returned less than a counter is known to have held more than `bound` milliseconds before they began.
 * It is known from a write that has returned, and from a write that was seen to commit before its process died.
 */
export function staleReads(history, bound) {
  const writes = Map.groupBy(
    history.filter(({ type }) => type === 'write'),
    ({ row }) => row,
  );
  return history
    .filter(({ type }) => type === 'read')
    .filter((read) =>
      writes.get(read.row)?.some(({ value, end }) => value > read.value && end + bound < read.start),
    );
}
