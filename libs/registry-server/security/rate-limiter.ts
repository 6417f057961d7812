import { type Clock, TokenBucket } from '#common';
import type { TrafficSettings } from './traffic-settings.js';

const STANDARD_CLIENTS = ['DefaultClient', 'DefaultServer'];

/**
 * Limits the rate at which clients fetch lists of instances from this node, with two token buckets, as Eureka does. A
 * fetch takes a token from the first, and a fetch of the whole registry also takes one from the second. By default,
 * Eureka's standard clients and `rateLimiterPrivilegedClients` are exempt.
 */
export class RateLimiter {
  /** The number of fetches that exceeded a limit. They are counted even while the limiter is off and refuses none. */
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
 * sockets, so requests that need not queue, such as heartbeats, overtake those that wait.
 */
export class AdmissionQueue {
  private readonly waiting: (() => void)[] = [];
  private passed = 0;

  constructor(
    private readonly perTurn: number,
    private readonly maxWaiting: number,
  ) {}

  /** Returns true if the caller may go on now, a promise if it has to wait, and false if the queue is full. */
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
