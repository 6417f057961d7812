const WINDOW_SECONDS = 10;

/**
 * Limits the retries to one service, so that they cannot multiply an overload. In any ten seconds it allows `ratio`
 * retries for each call, plus `minPerSecond` for each second. `ServiceCall` does not charge it for a retry after an
 * attempt that was never sent, or whose instance has crashed or vanished.
 */
export class RetryBudget {
  /**
   * For each of the last ten seconds, the retries that its calls have earned, less the retries that were made in it.
   */
  private readonly balances: number[] = Array.from({ length: WINDOW_SECONDS }, () => 0);
  private second = 0;

  constructor(
    private readonly ratio: number,
    private readonly minPerSecond: number,
  ) {}

  recordCall(now: number): void {
    this.advance(now);
    this.add(this.ratio);
  }

  trySpend(now: number): boolean {
    this.advance(now);
    const balance = this.balances.reduce((sum, each) => sum + each, this.minPerSecond * WINDOW_SECONDS);
    // The margin absorbs floating-point rounding, by which ten times 0.1 adds up to slightly less than 1.
    if (balance < 1 - 1e-9) return false;
    this.add(-1);
    return true;
  }

  private add(amount: number): void {
    const slot = this.second % WINDOW_SECONDS;
    this.balances[slot] = (this.balances[slot] as number) + amount;
  }

  private advance(now: number): void {
    const second = Math.floor(now / 1000);
    const passed = Math.min(second - this.second, WINDOW_SECONDS);
    for (let back = 0; back < passed; back++) this.balances[(second - back) % WINDOW_SECONDS] = 0;
    this.second = second;
  }
}
