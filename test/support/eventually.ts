import { setTimeout as sleep } from 'node:timers/promises';

/**
 * Calls `check` repeatedly until it stops throwing, and returns its result. After `timeoutMs`, throws its last error.
 */
export async function eventually<T>(
  check: () => T | Promise<T>,
  timeoutMs = 10_000,
  everyMs = 25,
): Promise<T> {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    try {
      return await check();
    } catch (error) {
      if (performance.now() > deadline) throw error;
      await sleep(everyMs);
    }
  }
}
