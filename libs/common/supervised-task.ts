import { backoffMs } from './backoff.js';
import type { Random } from './clock.js';
import { TimeoutError, timerDelay, withDeadline } from './deadline.js';

const FIRST_RETRY_MS = 1000;
/** Delays are shortened by up to this share, never lengthened: a late heartbeat is worse than an early one. */
const JITTER = 0.1;

export interface Schedule {
  readonly intervalMs: number;
  readonly timeoutMs: number;
  /** Runs that time out are spaced by up to this many intervals. */
  readonly backOffBound: number;
  /** Its timers do not hold the process open. */
  readonly background?: boolean;
}

/**
 * Repeats one step, never two at a time. A step that fails fast is retried after a second, then ever more slowly
 * up to the interval. One that times out suggests an overloaded registry, so the interval itself doubles.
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
    /** Told how each run ended, unless the task was stopped meanwhile. */
    private readonly report: (error: Error | undefined) => void,
    private readonly random: Random,
  ) {}

  /** Sets the time of the next run. */
  runIn(delayMs: number): void {
    clearTimeout(this.timer);
    if (this.stopping.signal.aborted) return;
    this.timer = setTimeout(() => void this.run(), timerDelay(delayMs));
    if (this.schedule.background) this.timer.unref();
  }

  /** Runs now, or joins the run under way. Resolves with its error, if any. */
  run(): Promise<Error | undefined> {
    clearTimeout(this.timer);
    return (this.running ??= this.runOnce());
  }

  /** Makes sure that a run starts after this moment, and soon. */
  request(): void {
    if (this.running) this.runAgain = true;
    else this.runIn(0);
  }

  /** Settles when no run is under way. */
  async idle(): Promise<void> {
    await this.running;
  }

  /** For good. Aborts the run under way. */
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
