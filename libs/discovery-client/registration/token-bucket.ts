import type { Clock } from '../time/clock.js';

/** Allows a burst, then one action per `refillMs`. */
export class TokenBucket {
  private tokens: number;
  private countedAt: number;

  constructor(
    private readonly burst: number,
    private readonly refillMs: number,
    private readonly clock: Clock,
  ) {
    this.tokens = burst;
    this.countedAt = clock.monotonicMs();
  }

  /** Takes a token, on credit if there is none, and says how long to wait before using it. */
  reserve(): number {
    const now = this.clock.monotonicMs();
    this.tokens = Math.min(this.burst, this.tokens + (now - this.countedAt) / this.refillMs) - 1;
    this.countedAt = now;
    return Math.max(0, -this.tokens * this.refillMs);
  }
}
