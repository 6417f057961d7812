const REFRESH_MS = 2000;
/**
 * After an answer, a poll waits this many times as long as the answer took, but at least `REFRESH_MS` and at most
 * `slowestMs`. A costly search is thus repeated less often, and an open page takes only a small share of the
 * registry's time.
 */
const IDLE_PER_BUSY = 20;

export interface Patience {
  /** A request that has no answer after this long is late. It goes on, since a slow answer is better than none. */
  readonly lateMs: number;
  readonly slowestMs: number;
}

/** Fetches one thing again and again while the page is visible, and keeps the latest answer. */
export class Poll<Value> {
  value: Value | undefined;
  /** Why the latest request failed. `value` is then from an earlier one. */
  failure: string | undefined;
  isLate: boolean = false;
  private request: AbortController | undefined;
  private timer: number | undefined;
  private lastTookMs = 0;

  constructor(
    private readonly load: (signal: AbortSignal) => Promise<Value>,
    private readonly patience: Patience,
    private readonly changed: () => void,
  ) {}

  /** Fetches now. A request that is still running is aborted, because it may be for a view that the user has left. */
  async refresh(): Promise<void> {
    clearTimeout(this.timer);
    this.request?.abort();
    this.request = new AbortController();
    const { signal } = this.request;
    const began = performance.now();
    this.timer = setTimeout(() => {
      this.isLate = true;
      this.changed();
    }, this.patience.lateMs);
    const outcome = await this.load(signal).catch((error: Error) => error);
    if (signal.aborted) return;
    clearTimeout(this.timer);
    this.isLate = false;
    this.failure = outcome instanceof Error ? outcome.message : undefined;
    if (!(outcome instanceof Error)) this.value = outcome;
    this.schedule(outcome instanceof Error ? 0 : performance.now() - began);
    this.changed();
  }

  private schedule(tookMs: number): void {
    // One slow answer may be a pause of the node. Only two in a row show that the request itself is costly.
    const pauseMs = Math.min(this.patience.slowestMs, IDLE_PER_BUSY * Math.min(tookMs, this.lastTookMs));
    this.lastTookMs = tookMs;
    this.timer = setTimeout(
      () => {
        if (!document.hidden) void this.refresh();
      },
      Math.max(REFRESH_MS, pauseMs),
    );
  }
}
