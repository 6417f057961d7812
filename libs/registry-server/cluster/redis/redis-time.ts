/**
 * Converts between this node's monotonic clock and the clock of the Redis server. Every time that nodes share is on
 * Redis's clock, so the nodes' own clocks need not agree.
 */
export class RedisTime {
  private offset = 0;

  /**
   * Corrects the estimated offset between the two clocks. Redis's clock showed `redisMs` at some moment between the
   * local times `sentAt` and `answeredAt`. The offset changes only as much as it must to fit that fact, so a slow
   * answer does not disturb it.
   */
  observe(redisMs: number, sentAt: number, answeredAt: number): void {
    this.offset = Math.min(Math.max(this.offset, redisMs - answeredAt), redisMs + 1 - sentAt);
  }

  fromLocal(monotonicMs: number): number {
    return Math.floor(monotonicMs + this.offset);
  }

  toLocal(redisMs: number): number {
    return redisMs - this.offset;
  }
}
