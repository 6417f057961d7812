/** Above the usual pause of a garbage collector, and soon enough for the registry to act within 5 s. */
export const MIN_OVERDUE_MS = 750;
const OVERDUE_FACTOR = 4;
/** Of the latest answer, in the moving average. */
const WEIGHT = 0.1;

/** How long one service usually takes, and so when an attempt is overdue. */
export class ResponseTimes {
  private meanMs = 0;

  get overdueMs(): number {
    return Math.max(MIN_OVERDUE_MS, OVERDUE_FACTOR * this.meanMs);
  }

  /** One very slow call moves the average only so far, or it would hide a freeze that follows it. */
  record(elapsedMs: number): void {
    this.meanMs += WEIGHT * (Math.min(elapsedMs, 2 * this.overdueMs) - this.meanMs);
  }
}
