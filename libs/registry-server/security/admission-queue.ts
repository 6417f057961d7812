/**
 * Lets a few callers through in each turn of the event loop and queues the rest. Between turns Node reads its
 * sockets, so whatever does not pass here is served ahead of the queue.
 */
export class AdmissionQueue {
  private readonly waiting: (() => void)[] = [];
  private passed = 0;

  constructor(
    private readonly perTurn: number,
    private readonly maxWaiting: number,
  ) {}

  /** True to go on now, a promise to go on later, and false when the queue is full. */
  enter(): boolean | Promise<void> {
    if (this.passed === 0) setImmediate(() => this.turn());
    if (this.passed < this.perTurn) {
      this.passed++;
      return true;
    }
    return this.waiting.length < this.maxWaiting && new Promise((resolve) => this.waiting.push(resolve));
  }

  private turn(): void {
    const released = this.waiting.splice(0, this.perTurn);
    this.passed = released.length;
    if (this.passed > 0) setImmediate(() => this.turn());
    for (const release of released) release();
  }
}
