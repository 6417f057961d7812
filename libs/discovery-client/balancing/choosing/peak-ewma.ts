const DECAY_MS = 30_000;
/** If a response takes less than this share of the estimate, the estimate is out of date and is replaced at once. */
const OUTDATED_SHARE = 0.5;
/**
 * How many times a slow instance is passed over for a faster one before it gets a call to measure it again. The number
 * starts at the minimum, and doubles up to the maximum each time that the instance is still slow.
 */
const MIN_LOST_TURNS = 2;
const MAX_LOST_TURNS = 64;

/**
 * Estimates an instance's latency. The estimate rises at once when the instance becomes slow, and drops when it is fast
 * again.
 *
 * A rise needs two slow answers in a row, because a single one is usually a new connection or a garbage collection. Two
 * may still be calls of a slow route on a healthy instance. So an instance that loses its turns soon gets another call,
 * and one fast answer brings its estimate down again.
 */
export class PeakEwma {
  private estimateMs: number | undefined;
  private previousMs: number | undefined;
  private updatedAt = 0;
  private lostTurns = 0;
  private turnsToLose = MIN_LOST_TURNS;

  /**
   * Returns the estimate in milliseconds. It is `undefined` until there are two samples, and again whenever the
   * instance is due to be measured.
   */
  read(now: number): number | undefined {
    return this.lostTurns >= this.turnsToLose ? undefined : this.decayed(now);
  }

  /**
   * Records that the instance has been given a call whose time will be measured, which resets the count of the times
   * that it was passed over.
   */
  started(): void {
    if (this.lostTurns >= this.turnsToLose) this.turnsToLose = Math.min(2 * this.turnsToLose, MAX_LOST_TURNS);
    this.lostTurns = 0;
  }

  record(latencyMs: number, now: number): void {
    if (this.previousMs !== undefined) {
      const confirmedMs = Math.min(latencyMs, this.previousMs);
      const oldMs = this.decayed(now) ?? 0;
      const isOutdated = confirmedMs < OUTDATED_SHARE * oldMs;
      if (isOutdated) this.turnsToLose = MIN_LOST_TURNS;
      this.estimateMs = isOutdated ? confirmedMs : Math.max(confirmedMs, (oldMs + confirmedMs) / 2);
      this.updatedAt = now;
    }
    this.previousMs = latencyMs;
  }

  /** Records that the instance has lost a turn because of this estimate. */
  passOver(): void {
    if (this.estimateMs !== undefined) this.lostTurns++;
  }

  private decayed(now: number): number | undefined {
    if (this.estimateMs === undefined) return undefined;
    return this.estimateMs * Math.exp((this.updatedAt - now) / DECAY_MS);
  }
}
