import type { Clock, Random } from '#common';
import type { Transport, TransportRequest } from './exchange.js';

/**
 * Replaces the transport below it with a new one at random intervals around `meanDurationMs`. The new transport has
 * forgotten which registry node worked and which ones failed, so clients spread out again over nodes that were once
 * down.
 */
export class SessionTransport implements Transport {
  private session: Transport | undefined;
  private endsAt = 0;

  constructor(
    private readonly newSession: () => Transport,
    private readonly meanDurationMs: number,
    private readonly clock: Clock,
    private readonly random: Random,
  ) {}

  execute<T>(request: TransportRequest<T>): Promise<T> {
    const now = this.clock.monotonicMs();
    if (!this.session || now >= this.endsAt) {
      this.session = this.newSession();
      this.endsAt = now + this.meanDurationMs * (0.5 + this.random());
    }
    return this.session.execute(request);
  }
}
