import { setTimeout as sleep } from 'node:timers/promises';
import type { Clock } from '#common';

/** A wait looks at its condition and at the clock this often. The clock alone decides when its time is up. */
const CHECK_EVERY_MS = 10;

/** Resolves once `isBusy` returns false, or `timeoutMs` have passed on `clock`. */
export async function waitWhile(clock: Clock, isBusy: () => boolean, timeoutMs: number): Promise<void> {
  const endsAt = clock.monotonicMs() + timeoutMs;
  while (clock.monotonicMs() < endsAt && isBusy()) await sleep(CHECK_EVERY_MS);
}
