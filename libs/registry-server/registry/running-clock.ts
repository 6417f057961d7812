import type { Clock } from '#common';

/** The sweep reads this clock several times a second, so a longer gap means that the process stood still. */
const LONGEST_GAP_MS = 1000;

/** Time during which this process could have heard a heartbeat: monotonic time less its own pauses. */
export class RunningClock {
  private lastReading: number;
  private pausedMs = 0;
  private resumedAt = -Infinity;

  constructor(private readonly clock: Clock) {
    this.lastReading = clock.monotonicMs();
  }

  /** `reading` saves a second look at the monotonic clock when the caller has just had one. */
  nowMs(reading: number = this.clock.monotonicMs()): number {
    const gap = reading - this.lastReading;
    if (gap > LONGEST_GAP_MS) {
      this.pausedMs += gap - LONGEST_GAP_MS;
      this.resumedAt = reading;
    }
    this.lastReading = reading;
    return reading - this.pausedMs;
  }

  /** Time since the latest pause ended; `Infinity` if there was none. */
  get sincePauseMs(): number {
    this.nowMs();
    return this.lastReading - this.resumedAt;
  }
}
