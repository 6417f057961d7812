/** Exponential backoff: `firstMs` for the first retry, which is number 0, and twice as long for each further one. */
export function backoffMs(retry: number, firstMs: number, maxMs: number): number {
  return Math.min(firstMs * 2 ** Math.min(retry, 64), maxMs);
}
