import { types } from 'node:util';
import type { Clock } from './clock.js';
import { TokenBucket } from './token-bucket.js';

/** The part of Nest's `Logger` that the plain classes need. */
export interface Log {
  log(message: string): void;
  warn(message: string): void;
}

export function messageOf(error: unknown): string {
  return error instanceof Error || types.isNativeError(error) ? error.message : String(error);
}

/** Lets a burst of lines through, then a steady number a second, and counts the rest. */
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

  /** How many lines were refused since the last call. */
  collectRefused(): number {
    const { refused } = this;
    this.refused = 0;
    return refused;
  }
}
