import type { Clock } from '#common';

const KEPT_SAMPLES = 4;
/**
 * The largest assumed difference in speed between two nodes' clocks. It is twice the fastest rate at which NTP adjusts
 * a clock.
 */
const DRIFT = 0.001;

/**
 * Estimates a lower bound on another node's monotonic clock, from the readings in its replies. The bound is sent with
 * each message, so that the receiver can add the time in transit to the ages of the heartbeats in it. A message that
 * is delayed, duplicated or forwarded then never makes a heartbeat look more recent than it is.
 */
export class RemoteClock {
  private readonly samples: { reading: number; receivedAt: number }[] = [];

  constructor(private readonly clock: Clock) {}

  get known(): boolean {
    return this.samples.length > 0;
  }

  /**
   * A reading that the other node's clock has certainly reached by now. It is the highest bound from the last few
   * replies, so that one slow reply does not make the next heartbeats look older than they are.
   */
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
