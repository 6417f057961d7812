/** Where the node is in its life. Lists are answered with 403 until it is `open`. */
export class Readiness {
  /** True once the node has all that its saved state and its cluster could give it. */
  open: boolean = false;
  /** True from the first moment of a shutdown. */
  stopping: boolean = false;
}

/** What must happen to an operator's edit before it is acknowledged. */
export class Durability {
  private readonly steps: (() => Promise<void>)[] = [];

  /** The step resolves when every change so far is safe or cannot be made so. It never rejects, and waits a bounded time. */
  add(step: () => Promise<void>): void {
    this.steps.push(step);
  }

  async settle(): Promise<void> {
    await Promise.all(this.steps.map((step) => step()));
  }
}
