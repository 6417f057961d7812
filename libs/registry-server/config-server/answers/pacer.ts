import { type Clock, Gate, Slicer, type Steps } from '#common';
import { SourceUnavailableError } from '../sources/config-errors.js';

const MS_PER_TURN = 4;
const LARGE_JOBS_AT_ONCE = 2;
const LARGE_INPUT_BYTES = 64 * 1024;

/**
 * Runs all the work on answers in slices, and lets the event loop serve heartbeats after every few milliseconds of
 * it. Many small jobs share one turn of the loop, so that thousands of them are not held up by each other's turns.
 */
export class Pacer {
  private readonly slicer: Slicer;
  private readonly largeJobs: Gate = new Gate(LARGE_JOBS_AT_ONCE);
  private turnBeganAt: number = -Infinity;
  private isClosed: boolean = false;

  constructor(private readonly clock: Clock) {
    this.slicer = new Slicer(clock, (work) => this.defer(work));
  }

  async run<Result>(steps: Steps<Result>): Promise<Result> {
    for (;;) {
      await this.pause();
      const step = this.slicer.slice(steps);
      if (step.done) return step.value;
    }
  }

  /**
   * Runs a job that takes many times the size of its input in memory. If that input is large, the job waits until few
   * other such jobs are running. A small one never waits for them.
   */
  runSized<Result>(inputBytes: number, steps: Steps<Result>): Promise<Result> {
    return inputBytes > LARGE_INPUT_BYTES ? this.largeJobs.run(() => this.run(steps)) : this.run(steps);
  }

  /** Resolves when the caller may do a little work. */
  async pause(): Promise<void> {
    await this.slicer.turn();
    if (this.isClosed) throw new SourceUnavailableError('The server is shutting down.');
  }

  /** Makes every job reject in place of its next slice. */
  close(): void {
    this.isClosed = true;
  }

  private defer(work: () => void): void {
    if (this.clock.monotonicMs() - this.turnBeganAt < MS_PER_TURN) return queueMicrotask(work);
    setImmediate(() => {
      this.turnBeganAt = this.clock.monotonicMs();
      work();
    });
  }
}
