/** Above the usual pause of a garbage collector, and soon enough for the registry to act within 5 s. */
export const MIN_OVERDUE_MS = 750;
const OVERDUE_FACTOR = 4;
/** Of the latest answer, in the moving average. */
const WEIGHT = 0.1;
const SLOW_ROUTE_MEMORY_MS = 60_000;
const SLOW_ROUTE_MARGIN = 1.25;
const MAX_SLOW_ROUTE_WAIT_MS = 4000;

/** How long one service usually takes, and so when an attempt is overdue. */
export class ResponseTimes {
  private meanMs = 0;
  private slowMs = 0;
  private slowUntil = -Infinity;

  get overdueMs(): number {
    return Math.max(MIN_OVERDUE_MS, OVERDUE_FACTOR * this.meanMs);
  }

  /** One very slow call moves the average only so far, or it would hide a freeze that follows it. */
  record(elapsedMs: number): void {
    this.meanMs += WEIGHT * (Math.min(elapsedMs, 2 * this.overdueMs) - this.meanMs);
  }

  /** An attempt beat its backup, so the service has a route that is slow everywhere. */
  recordFutileBackup(elapsedMs: number, now: number): void {
    this.slowMs = Math.max(elapsedMs, now < this.slowUntil ? this.slowMs : 0);
    this.slowUntil = now + SLOW_ROUTE_MEMORY_MS;
  }

  backupAfterMs(now: number): number {
    const slowRouteMs = now < this.slowUntil ? SLOW_ROUTE_MARGIN * this.slowMs : 0;
    return Math.max(this.overdueMs, Math.min(slowRouteMs, MAX_SLOW_ROUTE_WAIT_MS));
  }
}
