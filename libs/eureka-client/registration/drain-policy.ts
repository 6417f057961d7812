/** Decides how long a withdrawn instance keeps serving. Replace it to wait for a sign of your own. */
export abstract class DrainPolicy {
  /** Resolves when callers have stopped choosing this instance. `periodMs` is the configured drain period. */
  abstract waitForCallers(periodMs: number): Promise<void>;
}
