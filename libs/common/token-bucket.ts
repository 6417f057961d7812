import type { Clock } from './clock.js';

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
    this.refill();
    return Math.max(0, -(--this.tokens) * this.refillMs);
  }

  /** Takes a token only if there is one. */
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
