import { setTimeout as sleep } from 'node:timers/promises';
import { timerDelay } from './deadline.js';

export interface SleepOptions {
  /** Aborting this signal ends the wait early, and the promise then rejects. */
  readonly signal?: AbortSignal;
  /** When false, the wait does not keep the process alive. The default is true. */
  readonly ref?: boolean;
}

/**
 * The source of time for every rule that depends on it, so that a test can put a clock of its own in its place. The
 * class is also the token under which Nest injects the clock.
 */
export abstract class Clock {
  /**
   * Returns milliseconds since the epoch, for timestamps that are sent or shown. The value jumps either way when the
   * machine's time is set, so it must not be used to measure durations.
   */
  abstract wallMs(): number;

  /** Returns milliseconds from an arbitrary origin, for measuring durations. The value never decreases. */
  abstract monotonicMs(): number;

  /** Resolves after `ms` milliseconds. It waits in real time unless a test's clock overrides it. */
  sleep(ms: number, options?: SleepOptions): Promise<void> {
    return sleep(timerDelay(Math.max(0, ms)), undefined, options);
  }
}

export class SystemClock extends Clock {
  wallMs(): number {
    return Date.now();
  }

  monotonicMs(): number {
    return performance.now();
  }
}

/** Returns a number from 0 up to but excluding 1, as `Math.random` does. Tests pass a predictable function. */
export type Random = () => number;
