import type { Clock } from '#common';

const KEPT_SAMPLES = 4;
/** Twice the rate at which NTP slews a clock. */
const DRIFT = 0.001;

/**
 * A lower bound on another node's monotonic clock. With it the receiver of a message can count the time in
 * transit into the ages that the message holds, so no delay, copy or detour makes a lease look younger than it is.
 */
export class RemoteClock {
  private readonly samples: { reading: number; receivedAt: number }[] = [];

  constructor(private readonly clock: Clock) {}

  get known(): boolean {
    return this.samples.length > 0;
  }

  /** The best of the last few samples, so that one slow reply does not age what is sent next. */
  get atLeast(): number {
    const now = this.clock.monotonicMs();
    const bounds = this.samples.map(({ reading, receivedAt }) => reading + (now - receivedAt) * (1 - DRIFT));
    return Math.max(0, ...bounds);
  }

  note(reading: number): void {
    this.samples.push({ reading, receivedAt: this.clock.monotonicMs() });
    if (this.samples.length > KEPT_SAMPLES) this.samples.shift();
  }
}
