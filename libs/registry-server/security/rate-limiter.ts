import { type Clock, TokenBucket } from '#common';
import type { TrafficSettings } from './traffic-settings.js';

const STANDARD_CLIENTS = ['DefaultClient', 'DefaultServer'];

/** Eureka's two buckets for the whole node: one for every fetch, and one more for full fetches. */
export class RateLimiter {
  /** Fetches beyond a limit since the start, whether or not they were refused. */
  excess: number = 0;
  private readonly exempt: ReadonlySet<string>;
  private readonly anyFetch: TokenBucket | undefined;
  private readonly fullFetch: TokenBucket | undefined;

  constructor(
    private readonly settings: TrafficSettings,
    clock: Clock,
  ) {
    const { rateLimiterBurstSize: burst, rateLimiterPrivilegedClients: privileged } = settings;
    const bucket = (perSecond: number): TokenBucket | undefined =>
      burst > 0 && perSecond > 0 ? new TokenBucket(burst, 1000 / perSecond, clock) : undefined;
    this.anyFetch = bucket(settings.rateLimiterRegistryFetchAverageRate);
    this.fullFetch = bucket(settings.rateLimiterFullFetchAverageRate);
    this.exempt = new Set(
      settings.rateLimiterThrottleStandardClients ? [] : [...STANDARD_CLIENTS, ...privileged],
    );
  }

  admits(identity: string, full: boolean): boolean {
    if (this.exempt.has(identity)) return true;
    if (this.anyFetch?.take() !== false && (!full || this.fullFetch?.take() !== false)) return true;
    this.excess++;
    return !this.settings.rateLimiterEnabled;
  }
}

/**
 * Lets a few callers through in each turn of the event loop and queues the rest. Between turns Node reads its
 * sockets, so whatever does not pass here is served ahead of the queue.
 */
export class AdmissionQueue {
  private readonly waiting: (() => void)[] = [];
  private passed = 0;

  constructor(
    private readonly perTurn: number,
    private readonly maxWaiting: number,
  ) {}

  /** True to go on now, a promise to go on later, and false when the queue is full. */
  enter(): boolean | Promise<void> {
    if (this.passed === 0) setImmediate(() => this.turn());
    if (this.passed < this.perTurn) {
      this.passed++;
      return true;
    }
    return this.waiting.length < this.maxWaiting && new Promise((resolve) => this.waiting.push(resolve));
  }

  private turn(): void {
    const released = this.waiting.splice(0, this.perTurn);
    this.passed = released.length;
    if (this.passed > 0) setImmediate(() => this.turn());
    for (const release of released) release();
  }
}
