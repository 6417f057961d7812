import { setTimeout as sleep } from 'node:timers/promises';

/** The drains look at their clock every 10 ms of real time. This lets them look several times. */
const LOOK_MS = 40;

/** Waits a moment, and then says whether `promise` has resolved. */
export function stateOf(promise: Promise<unknown>): Promise<'resolved' | 'pending'> {
  return Promise.race([promise.then(() => 'resolved' as const), sleep(LOOK_MS, 'pending' as const)]);
}
