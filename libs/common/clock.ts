/** The two times that rules depend on. It is also the injection token. */
export abstract class Clock {
  /** Epoch milliseconds, for the wire and for people. It can step either way. */
  abstract wallMs(): number;
  /** Milliseconds from an arbitrary origin, for durations. It never goes back. */
  abstract monotonicMs(): number;
}

export class SystemClock extends Clock {
  wallMs(): number {
    return Date.now();
  }

  monotonicMs(): number {
    return performance.now();
  }
}

/** Like `Math.random`. */
export type Random = () => number;
