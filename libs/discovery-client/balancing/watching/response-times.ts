/**
 * An attempt is overdue when it takes much longer than its service usually does, but never sooner than this. It is
 * longer than a usual garbage collection pause, and short enough for the registry to learn of a frozen instance and act
 * within 5 s.
 */
export const MIN_OVERDUE_MS = 750;
const OVERDUE_FACTOR = 4;
/** The weight of the latest response time in the moving average. */
const WEIGHT = 0.1;

/**
 * Keeps the average response time of one service, and derives from it how long an attempt may take before it is
 * overdue.
 */
export class ResponseTimes {
  private meanMs = 0;

  get overdueMs(): number {
    return Math.max(MIN_OVERDUE_MS, OVERDUE_FACTOR * this.meanMs);
  }

  /**
   * Adds a response time to the average. The time is capped, because one very slow call would otherwise raise the
   * threshold so far that a freeze right after it went unnoticed.
   */
  record(elapsedMs: number): void {
    this.meanMs += WEIGHT * (Math.min(elapsedMs, 2 * this.overdueMs) - this.meanMs);
  }
}
