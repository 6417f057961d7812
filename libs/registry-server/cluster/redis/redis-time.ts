/** Translates between this node's monotonic clock and Redis's, on which all shared times are. */
export class RedisTime {
  private offset = 0;

  /** Redis read `redisMs` between these two moments. The estimate moves only as far as that forces it to. */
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
