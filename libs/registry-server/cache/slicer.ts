import type { Clock } from '#discovery-client/time/clock';
import type { Built } from './documents.js';

/** Work that may be interrupted at each `yield`. */
export type Steps<Result> = Generator<void, Result, void>;

const SLICE_MS = 2;

/** Runs long work a few milliseconds at a time. However many jobs wait, one slice runs per turn of the event loop. */
export class Slicer {
  private readonly waiting: (() => void)[] = [];

  constructor(private readonly clock: Clock) {}

  /** The result itself when nothing waits and the work fits in one slice. */
  run<Result>(steps: Steps<Result>): Built<Result> {
    const step = this.waiting.length === 0 ? this.slice(steps) : undefined;
    return step?.done ? step.value : this.finish(steps);
  }

  private async finish<Result>(steps: Steps<Result>): Promise<Result> {
    for (;;) {
      await this.turn();
      const step = this.slice(steps);
      if (step.done) return step.value;
    }
  }

  private slice<Result>(steps: Steps<Result>): IteratorResult<void, Result> {
    const until = this.clock.monotonicMs() + SLICE_MS;
    let step = steps.next();
    while (!step.done && this.clock.monotonicMs() < until) step = steps.next();
    return step;
  }

  private turn(): Promise<void> {
    return new Promise((resolve) => {
      if (this.waiting.push(resolve) === 1) setImmediate(() => this.wakeOne());
    });
  }

  private wakeOne(): void {
    this.waiting.shift()!();
    if (this.waiting.length > 0) setImmediate(() => this.wakeOne());
  }
}
