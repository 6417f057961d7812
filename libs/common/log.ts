import { types } from 'node:util';
import type { Clock } from './clock.js';
import { TokenBucket } from './token-bucket.js';

/** The methods of Nest's `Logger` that are used by classes which must not depend on Nest. */
export interface Log {
  log(message: string): void;
  warn(message: string): void;
}

export function messageOf(error: unknown): string {
  return error instanceof Error || types.isNativeError(error) ? error.message : String(error);
}

/**
 * Limits how many lines are logged: it allows a burst, then a steady number per second, and counts the lines that
 * it refuses.
 */
export class LogRateLimiter {
  private readonly bucket: TokenBucket;
  private refused = 0;

  constructor(clock: Clock, burst: number, perSecond: number) {
    this.bucket = new TokenBucket(burst, 1000 / perSecond, clock);
  }

  take(): boolean {
    const allowed = this.bucket.take();
    if (!allowed) this.refused++;
    return allowed;
  }

  /** Returns how many lines were refused since this method was last called. */
  collectRefused(): number {
    const { refused } = this;
    this.refused = 0;
    return refused;
  }
}
