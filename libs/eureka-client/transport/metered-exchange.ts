import type { Clock } from '#common';
import type { Exchange, HttpReply, HttpRequest } from './exchange.js';
import type { ServiceUrl } from './service-url.js';

/** Totals since start-up for the requests to the registry that had one HTTP method and one status. */
export interface RequestFigures {
  readonly method: string;
  /** The HTTP status, or 0 when no answer came. */
  readonly status: number;
  readonly count: number;
  readonly totalMs: number;
}

/**
 * Counts and times requests to the registry, for the client's metrics. The event stream, failure reports and the
 * extra heartbeats of `DirectHeartbeats` do not pass through it.
 */
export class MeteredExchange implements Exchange {
  /** The registry node that most recently answered with a 2xx status. */
  lastAnswered: ServiceUrl | undefined;
  private readonly totals = new Map<string, RequestFigures>();

  constructor(
    private readonly next: Exchange,
    private readonly clock: Clock,
  ) {}

  get stats(): RequestFigures[] {
    return [...this.totals.values()];
  }

  async send(server: ServiceUrl, request: HttpRequest): Promise<HttpReply> {
    const startedAt = this.clock.monotonicMs();
    let status = 0;
    try {
      const reply = await this.next.send(server, request);
      status = reply.status;
      if (status < 300) this.lastAnswered = server;
      return reply;
    } finally {
      this.record(request.method, status, this.clock.monotonicMs() - startedAt);
    }
  }

  private record(method: string, status: number, elapsedMs: number): void {
    const key = `${method} ${status}`;
    const { count = 0, totalMs = 0 } = this.totals.get(key) ?? {};
    this.totals.set(key, { method, status, count: count + 1, totalMs: totalMs + elapsedMs });
  }
}
