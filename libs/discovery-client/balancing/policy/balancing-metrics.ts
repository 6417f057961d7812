import { Injectable } from '@nestjs/common';
import { AttemptMetrics } from './attempt-metrics.js';
import { PerService } from './service-policy.js';

/** Totals since the app started, for one service that it calls. */
export interface ServiceFigures {
  service: string;
  calls: number;
  /**
   * Attempts that ended in a connection error, a timeout or a 5xx, or that a backup attempt overtook, whether or not a
   * retry saved the call.
   */
  failedAttempts: number;
  retries: number;
  /**
   * Retries that were not made, because the service's `retry-budget` was spent or most of its attempts were failing.
   */
  retriesDenied: number;
  ejections: number;
  /** The total time spent in attempts. Divide it by `calls + retries` for the mean duration of an attempt. */
  attemptSeconds: number;
}

/** Counts the calls to each service. `DiscoveryMetrics` passes the totals on to the app, for its metrics library. */
@Injectable()
export class BalancingMetrics {
  /** @internal */
  readonly attempts: AttemptMetrics = new AttemptMetrics();
  private readonly stats = new PerService<ServiceFigures>((service) => ({
    service,
    calls: 0,
    failedAttempts: 0,
    retries: 0,
    retriesDenied: 0,
    ejections: 0,
    attemptSeconds: 0,
  }));

  snapshot(): ServiceFigures[] {
    return this.stats.values().map((stats) => ({ ...stats }));
  }

  /** @internal */
  of(service: string): ServiceFigures {
    return this.stats.of(service);
  }
}
