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
