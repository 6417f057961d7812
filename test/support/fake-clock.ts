import { Clock } from '#common/clock';

/** A clock for tests, which stands still until `advance` or `stepWall` is called. */
export class FakeClock extends Clock {
  private monotonic = 1000;

  constructor(private wall = 1_800_000_000_000) {
    super();
  }

  wallMs() {
    return this.wall;
  }

  monotonicMs() {
    return this.monotonic;
  }

  advance(ms: number) {
    this.monotonic += ms;
    this.wall += ms;
  }

  /** Moves the wall clock but not the monotonic clock, as happens when an administrator or NTP sets the system time. */
  stepWall(ms: number) {
    this.wall += ms;
  }
}

/** A fake clock whose `sleep` also ends only when `advance` has moved the clock far enough. */
export class SleepingClock extends FakeClock {
  private sleepers: { wakesAt: number; wake: () => void }[] = [];

  sleep(ms: number) {
    return new Promise<void>((wake) => {
      this.sleepers.push({ wakesAt: this.monotonicMs() + ms, wake });
      this.advance(0);
    });
  }

  advance(ms: number) {
    super.advance(ms);
    const due = this.sleepers.filter(({ wakesAt }) => wakesAt <= this.monotonicMs());
    this.sleepers = this.sleepers.filter((sleeper) => !due.includes(sleeper));
    for (const { wake } of due) wake();
  }
}
