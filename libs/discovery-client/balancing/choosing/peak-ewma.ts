const DECAY_MS = 30_000;
/** An answer in less than this share of the estimate shows that the estimate is out of date. */
const OUTDATED_SHARE = 0.5;
/** How many turns an instance loses before it is measured again. The count doubles each time that it is still slow. */
const [MIN_LOST_TURNS, MAX_LOST_TURNS] = [2, 64];

/**
 * A latency estimate that jumps to a peak, and holds it only for as long as the instance goes on being slow.
 *
 * A peak counts once two answers in a row show it, because a lone slow answer is usually a new connection or a
 * garbage collection. Two may still be calls of a slow route to a healthy instance, so an instance that loses its
 * turns soon gets another call, and one fast answer clears its name.
 */
export class PeakEwma {
  private estimateMs: number | undefined;
  private previousMs: number | undefined;
  private updatedAt = 0;
  private lostTurns = 0;
  private turnsToLose = MIN_LOST_TURNS;

  /** `undefined` until there are two samples, and when it is time to measure the instance again. */
  read(now: number): number | undefined {
    return this.lostTurns >= this.turnsToLose ? undefined : this.decayed(now);
  }

  /** The instance has been given a call whose time will be recorded. */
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

  /** The estimate has cost the instance a turn. */
  passOver(): void {
    if (this.estimateMs !== undefined) this.lostTurns++;
  }

  private decayed(now: number): number | undefined {
    if (this.estimateMs === undefined) return undefined;
    return this.estimateMs * Math.exp((this.updatedAt - now) / DECAY_MS);
  }
}
