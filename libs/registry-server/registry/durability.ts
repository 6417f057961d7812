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
