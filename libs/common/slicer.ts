import type { Clock } from './clock.js';

/** Work that may be interrupted at each `yield`. */
export type Steps<Result> = Generator<void, Result, void>;

const ITEMS_PER_STEP = 50;

/** Runs long work a few milliseconds at a time. However many jobs wait, one slice runs per turn of the event loop. */
export class Slicer {
  private readonly waiting: (() => void)[] = [];

  constructor(
    private readonly clock: Clock,
    private readonly defer: (work: () => void) => void = (work) => setImmediate(work),
    private readonly sliceMs: number = 2,
  ) {}

  /** The result itself when nothing waits and the work fits in one slice. */
  run<Result>(steps: Steps<Result>): Result | Promise<Result> {
    const step = this.waiting.length === 0 ? this.slice(steps) : undefined;
    return step?.done ? step.value : this.finish(steps);
  }

  async forEach<Item>(
    items: Iterable<Item>,
    visit: (item: Item) => void,
    signal?: AbortSignal,
  ): Promise<void> {
    function* steps(count: number): Steps<void> {
      for (const item of items) {
        signal?.throwIfAborted();
        visit(item);
        if (++count % ITEMS_PER_STEP === 0) yield;
      }
    }
    await this.run(steps(0));
  }

  /** One slice, now. */
  slice<Result>(steps: Steps<Result>): IteratorResult<void, Result> {
    const until = this.clock.monotonicMs() + this.sliceMs;
    let step = steps.next();
    while (!step.done && this.clock.monotonicMs() < until) step = steps.next();
    return step;
  }

  /** For work that cuts its own slices, since each of them is asynchronous. */
  turn(): Promise<void> {
    return new Promise((resolve) => {
      if (this.waiting.push(resolve) === 1) this.defer(() => this.wakeOne());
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
