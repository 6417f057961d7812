import type { Clock } from '#discovery-client/time/clock';

/** Lets a burst of lines through, then a steady number a second, and counts the rest. */
export class LineBudget {
  private left: number;
  private filledAt: number;
  private refused = 0;

  constructor(
    private readonly clock: Clock,
    private readonly burst: number,
    private readonly perSecond: number,
  ) {
    this.left = burst;
    this.filledAt = clock.monotonicMs();
  }

  take(): boolean {
    const now = this.clock.monotonicMs();
    this.left = Math.min(this.burst, this.left + ((now - this.filledAt) * this.perSecond) / 1000);
    this.filledAt = now;
    if (this.left < 1) {
      this.refused++;
      return false;
    }
    this.left--;
    return true;
  }

  /** How many lines were refused since the last call. */
  collectRefused(): number {
    const { refused } = this;
    this.refused = 0;
    return refused;
  }
}
