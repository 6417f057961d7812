import { backoffMs } from './backoff.js';
import type { Random } from './clock.js';
import { TimeoutError, timerDelay, withDeadline } from './deadline.js';

const FIRST_RETRY_MS = 1000;
/**
 * Each delay is shortened at random by up to this share, so that many clients do not act in step. Delays are never
 * lengthened, because a late heartbeat is worse than an early one.
 */
const JITTER = 0.1;

export interface Schedule {
  readonly intervalMs: number;
  readonly timeoutMs: number;
  /** The longest delay after runs that time out, as a multiple of `intervalMs`. */
  readonly backOffBound: number;
  /** When true, the task's timers do not keep the process alive. */
  readonly background?: boolean;
}

/**
 * Repeats an asynchronous step, such as a heartbeat, one run at a time. A step that fails is retried after a second,
 * and then after doubling delays of up to the normal interval. A step that times out is aborted and no longer awaited.
 * That suggests an overloaded registry, so each timeout in a row doubles the normal interval, up to `backOffBound`
 * times its length.
 */
export class SupervisedTask {
  private timer: NodeJS.Timeout | undefined;
  private running: Promise<Error | undefined> | undefined;
  private runAgain = false;
  private failures = 0;
  private timeouts = 0;
  private readonly stopping = new AbortController();

  constructor(
    private readonly step: (signal: AbortSignal) => Promise<void>,
    private readonly schedule: Schedule,
    /**
     * Is called after each run, with the run's error if it failed. It is not called once the task has been
     * stopped.
     */
    private readonly report: (error: Error | undefined) => void,
    private readonly random: Random,
  ) {}

  /** Schedules the next run for `delayMs` from now, in place of any run that was scheduled before. */
  runIn(delayMs: number): void {
    clearTimeout(this.timer);
    if (this.stopping.signal.aborted) return;
    this.timer = setTimeout(() => this.run(), timerDelay(delayMs));
    if (this.schedule.background) this.timer.unref();
  }

  /**
   * Runs the step now, unless a run is already under way. Resolves when that run ends, with its error if it
   * failed.
   */
  run(): Promise<Error | undefined> {
    clearTimeout(this.timer);
    this.running ??= this.runOnce();
    return this.running;
  }

  /**
   * Asks for a fresh run as soon as possible. If a run is under way, another follows it, since the current run may
   * have missed what the caller has just changed.
   */
  request(): void {
    if (this.running) this.runAgain = true;
    else this.runIn(0);
  }

  /** Resolves when the current run has ended, or at once if there is none. */
  async idle(): Promise<void> {
    await this.running;
  }

  /** Stops the task permanently, and aborts the run that is under way. */
  stop(): void {
    clearTimeout(this.timer);
    this.stopping.abort();
  }

  private async runOnce(): Promise<Error | undefined> {
    const { timeoutMs, background } = this.schedule;
    const error = await withDeadline(timeoutMs, this.step, this.stopping.signal, { ref: !background }).then(
      () => undefined,
      (thrown: unknown) => (thrown instanceof Error ? thrown : new Error(String(thrown))),
    );
    this.running = undefined;
    if (this.stopping.signal.aborted) return error;
    this.failures = error ? this.failures + 1 : 0;
    this.timeouts = error instanceof TimeoutError ? this.timeouts + 1 : 0;
    this.runIn(this.runAgain ? 0 : this.nextDelayMs() * (1 - JITTER * this.random()));
    this.runAgain = false;
    this.report(error);
    return error;
  }

  private nextDelayMs(): number {
    const { intervalMs, backOffBound } = this.schedule;
    if (this.timeouts > 0) return backoffMs(this.timeouts, intervalMs, intervalMs * backOffBound);
    if (this.failures > 0) return backoffMs(this.failures - 1, FIRST_RETRY_MS, intervalMs);
    return intervalMs;
  }
}
