/** Goes round a changing collection a few items at a time, and starts a round at most once in `periodMs`. */
export class RoundRobin<Item> {
  private round: Iterator<Item> | undefined;
  private nextRoundAt = -Infinity;

  constructor(
    private readonly items: () => Iterator<Item>,
    private readonly periodMs: number,
  ) {}

  take(limit: number, now: number): Item[] {
    if (!this.round && now >= this.nextRoundAt) {
      this.round = this.items();
      this.nextRoundAt = now + this.periodMs;
    }
    const taken: Item[] = [];
    while (this.round && taken.length < limit) {
      const next = this.round.next();
      if (next.done) this.round = undefined;
      else taken.push(next.value);
    }
    return taken;
  }
}
