import { Inject, Injectable } from '@nestjs/common';
import type { AttemptFigures } from './balancing/policy/attempt-metrics.js';
import { BalancingMetrics, type ServiceFigures } from './balancing/policy/balancing-metrics.js';
import { ClientParts, type RequestFigures } from '#eureka-client';

export interface DiscoveryFigures {
  /** The number of instances in the local copy of the registry, whatever their status. */
  readonly knownInstances: number;
  /** The count and total duration of the requests to the registry, by method and status. */
  readonly requests: RequestFigures[];
  /** The figures for this app's calls to other services, with one entry for each service. */
  readonly services: ServiceFigures[];
  /** The attempts of those calls, with one entry for each service, group of its split, outcome and error type. */
  readonly attempts: AttemptFigures[];
}

/** Gives the client's metrics as plain numbers, which the app can pass to the metrics library of its choice. */
@Injectable()
export class DiscoveryMetrics {
  constructor(
    @Inject(ClientParts) private readonly parts: ClientParts,
    @Inject(BalancingMetrics) private readonly balancing: BalancingMetrics,
  ) {}

  snapshot(): DiscoveryFigures {
    return {
      knownInstances: this.parts.local.size,
      requests: this.parts.connection?.meter.stats ?? [],
      services: this.balancing.snapshot(),
      attempts: this.balancing.attempts.snapshot(),
    };
  }
}
