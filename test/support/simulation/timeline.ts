import { setImmediate as settle } from 'node:timers/promises';
import { Clock } from '#common/clock';

export const STEP_MS = 25;
export const EPOCH = 1_800_000_000_000;

/** Simulated time, with a schedule of the callbacks to run as that time passes. */
export class Timeline {
  now = 0;
  private readonly due = new Map<number, (() => void)[]>();

  /**
   * Schedules `work` to run after `ms`, rounded up to a whole step. With a delay of 0 it runs within the current step.
   */
  after(ms: number, work: () => void) {
    const at = this.now + Math.ceil(ms / STEP_MS) * STEP_MS;
    const waiting = this.due.get(at);
    if (waiting) waiting.push(work);
    else this.due.set(at, [work]);
  }

  every(ms: number, work: () => void, firstMs = ms) {
    this.after(firstMs, () => {
      this.every(ms, work);
      work();
    });
  }

  async pass(ms: number) {
    for (const end = this.now + ms; this.now < end; this.now += STEP_MS) {
      while (this.due.has(this.now)) {
        const works = this.due.get(this.now)!;
        this.due.delete(this.now);
        for (const work of works) work();
        await settle();
      }
    }
  }
}

/** The clock of one simulated machine, whose wall time is `skewMs` ahead of the true time. */
export class SkewedClock extends Clock {
  constructor(
    private readonly timeline: Timeline,
    public skewMs: number,
    private readonly bootedAt: number,
  ) {
    super();
  }

  wallMs() {
    return EPOCH + this.timeline.now + this.skewMs;
  }

  monotonicMs() {
    return this.timeline.now - this.bootedAt;
  }
}
