import type { Clock } from '#common';

/**
 * The eviction sweep reads this clock several times a second, so a longer gap between two readings means that the
 * process was paused.
 */
const LONGEST_GAP_MS = 1000;

/**
 * A monotonic clock that stands still while this process is paused, for example by a long garbage collection. Leases
 * are measured on it, so that they do not expire during a time in which no heartbeat could have been received. The
 * first second of a pause still counts.
 */
export class RunningClock {
  private lastReading: number;
  private pausedMs = 0;
  private resumedAt = -Infinity;

  constructor(private readonly clock: Clock) {
    this.lastReading = clock.monotonicMs();
  }

  /**
   * Returns the current time. A caller that has just read the monotonic clock can pass that `reading`, to save a
   * second read.
   */
  nowMs(reading: number = this.clock.monotonicMs()): number {
    const gap = reading - this.lastReading;
    if (gap > LONGEST_GAP_MS) {
      this.pausedMs += gap - LONGEST_GAP_MS;
      this.resumedAt = reading;
    }
    this.lastReading = reading;
    return reading - this.pausedMs;
  }

  /** The time since the process last resumed from a pause, or `Infinity` if it has never been paused. */
  get sincePauseMs(): number {
    this.nowMs();
    return this.lastReading - this.resumedAt;
  }
}
