import type { Clock } from './clock.js';

/**
 * A rate limiter that allows `burst` actions at once, and after that one action every `refillMs`. Each action uses
 * up a token.
 */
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

  /** Takes a token even if none is left, and returns how many milliseconds the caller must wait before acting. */
  reserve(): number {
    this.refill();
    this.tokens--;
    return Math.max(0, -this.tokens * this.refillMs);
  }

  /** Takes a token if there is one, and returns whether there was. */
  take(): boolean {
    this.refill();
    if (this.tokens < 1) return false;
    this.tokens--;
    return true;
  }

  private refill(): void {
    const now = this.clock.monotonicMs();
    this.tokens = Math.min(this.burst, this.tokens + (now - this.countedAt) / this.refillMs);
    this.countedAt = now;
  }
}
