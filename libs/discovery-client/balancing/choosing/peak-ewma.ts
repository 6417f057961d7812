const DECAY_MS = 30_000;
/** What is left of an estimate after it has cost its instance one call. */
const KEPT_WHEN_PASSED_OVER = 0.97;

/**
 * A latency estimate that jumps to a peak and comes down gradually.
 *
 * A peak counts once two answers in a row show it. A lone slow answer is usually a new connection or a
 * garbage collection, and would otherwise starve a healthy instance of the calls that could clear its name.
 */
export class PeakEwma {
  private estimateMs: number | undefined;
  private previousMs: number | undefined;
  private updatedAt = 0;

  /** `undefined` until there are two samples. */
  read(now: number): number | undefined {
    if (this.estimateMs === undefined) return undefined;
    return this.estimateMs * Math.exp((this.updatedAt - now) / DECAY_MS);
  }

  record(latencyMs: number, now: number): void {
    if (this.previousMs !== undefined) {
      const confirmedMs = Math.min(latencyMs, this.previousMs);
      this.estimateMs = Math.max(confirmedMs, ((this.read(now) ?? 0) + confirmedMs) / 2);
      this.updatedAt = now;
    }
    this.previousMs = latencyMs;
  }

  /** Ages the estimate by traffic as well as by time, so that a busy caller soon probes a slow instance again. */
  passOver(): void {
    if (this.estimateMs !== undefined) this.estimateMs *= KEPT_WHEN_PASSED_OVER;
  }
}
