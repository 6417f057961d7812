import type { Clock } from './clock.js';

/** Long synchronous work, written as a generator so that it can be paused at each `yield`. */
export type Steps<Result> = Generator<void, Result, void>;

const ITEMS_PER_STEP = 50;

/**
 * Runs long work in slices of a few milliseconds, so that the event loop can serve requests in between. A job's first
 * slice runs at once if no other job is waiting. Of the waiting jobs, only one gets a slice in each turn of the event
 * loop.
 */
export class Slicer {
  private readonly waiting: (() => void)[] = [];

  constructor(
    private readonly clock: Clock,
    private readonly defer: (work: () => void) => void = (work) => setImmediate(work),
    private readonly sliceMs: number = 2,
  ) {}

  /**
   * Runs `steps` to their end. Returns the result directly if no other job is waiting and the work fits in one
   * slice, and otherwise a promise of the result.
   */
  run<Result>(steps: Steps<Result>): Result | Promise<Result> {
    const step = this.waiting.length === 0 ? this.slice(steps) : undefined;
    return step?.done ? step.value : this.finish(steps);
  }

  async forEach<Item>(
    items: Iterable<Item>,
    visit: (item: Item) => void,
    signal?: AbortSignal,
  ): Promise<void> {
    function* steps(): Steps<void> {
      let count = 0;
      for (const item of items) {
        signal?.throwIfAborted();
        visit(item);
        count++;
        if (count % ITEMS_PER_STEP === 0) yield;
      }
    }
    await this.run(steps());
  }

  /** Runs `steps` at once, ahead of any waiting job, until they end or the time of one slice is used up. */
  slice<Result>(steps: Steps<Result>): IteratorResult<void, Result> {
    const until = this.clock.monotonicMs() + this.sliceMs;
    let step = steps.next();
    while (!step.done && this.clock.monotonicMs() < until) step = steps.next();
    return step;
  }

  /**
   * Resolves when it is the caller's turn to run a slice. This is for asynchronous work, which cannot be written
   * as `Steps` and so must divide itself into slices.
   */
  turn(): Promise<void> {
    return new Promise((resolve) => {
      this.waiting.push(resolve);
      if (this.waiting.length === 1) this.defer(() => this.wakeOne());
    });
  }

  private async finish<Result>(steps: Steps<Result>): Promise<Result> {
    for (;;) {
      await this.turn();
      const step = this.slice(steps);
      if (step.done) return step.value;
    }
  }

  private wakeOne(): void {
    this.waiting.shift()!();
    if (this.waiting.length > 0) this.defer(() => this.wakeOne());
  }
}
