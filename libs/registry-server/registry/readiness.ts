/**
 * Tells whether this node is starting, serving or stopping. Requests for lists of instances get 403 until it is
 * `open`.
 */
export class Readiness {
  /** True once the node has loaded all the instances that its saved state and its cluster could give it. */
  open: boolean = false;
  /** True from the first moment of a shutdown. */
  stopping: boolean = false;
  /**
   * The steps that add instances from elsewhere, after the node has joined its cluster and before it is `open`. Each
   * must resolve within a bounded time, and never reject.
   */
  readonly preparations: (() => Promise<void>)[] = [];
}

/**
 * Collects the steps, such as a write to disk or to Redis, that must finish before an operator's edit is acknowledged,
 * so that an acknowledged edit survives a crash.
 */
export class Durability {
  private readonly steps: (() => Promise<void>)[] = [];

  /**
   * Adds a step. Its promise must resolve when every change so far has been stored, or when storing has proved
   * impossible. It must never reject, and must wait only for a bounded time.
   */
  add(step: () => Promise<void>): void {
    this.steps.push(step);
  }

  async settle(): Promise<void> {
    await Promise.all(this.steps.map((step) => step()));
  }
}
