import { Clock } from '#common/clock';

/** A clock that moves only when told to. */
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

  /** Moves the wall clock alone, as an administrator or NTP does. */
  stepWall(ms: number) {
    this.wall += ms;
  }
}
