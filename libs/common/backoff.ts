/**
 * Returns the wait before a retry. The first retry, which is number 0, waits `firstMs`, and each further retry
 * waits twice as long as the one before, up to `maxMs`.
 */
export function backoffMs(retry: number, firstMs: number, maxMs: number): number {
  return Math.min(firstMs * 2 ** Math.min(retry, 64), maxMs);
}
