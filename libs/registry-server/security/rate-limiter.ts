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
