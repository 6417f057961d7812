import { FairQueue } from './fair-queue.js';

/** Lets a limited number of tasks run at once, and fewer of any one application. Applications take turns. */
export class FairGate {
  private readonly waiting: FairQueue<() => void> = new FairQueue();
  private readonly running: Map<string, number> = new Map();

  constructor(
    private free: number,
    private readonly perApplication: number,
  ) {}

  async run<Result>(application: string, task: () => Promise<Result>): Promise<Result> {
    if (this.hasRoomFor(application)) this.count(application, 1);
    else {
      await new Promise<void>((resolve) =>
        this.waiting.add(application, () => {
          this.count(application, 1);
          resolve();
        }),
      );
    }
    try {
      return await task();
    } finally {
      this.count(application, -1);
      this.waiting.take((next) => this.hasRoomFor(next))?.();
    }
  }

  private hasRoomFor(application: string): boolean {
    return this.free > 0 && (this.running.get(application) ?? 0) < this.perApplication;
  }

  private count(application: string, change: number): void {
    const running = (this.running.get(application) ?? 0) + change;
    this.free -= change;
    if (running === 0) this.running.delete(application);
    else this.running.set(application, running);
  }
}
