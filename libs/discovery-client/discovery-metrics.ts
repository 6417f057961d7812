import { Inject, Injectable } from '@nestjs/common';
import { BalancingMetrics, type ServiceFigures } from './balancing/policy/balancing-metrics.js';
import { ClientParts, type RequestFigures } from '#eureka-client';

export interface DiscoveryFigures {
  /** In the local copy of the registry, whatever their status. */
  readonly knownInstances: number;
  /** Requests to the registry. */
  readonly requests: RequestFigures[];
  /** Calls to other services. */
  readonly services: ServiceFigures[];
}

/** Metrics to hand to whichever metrics library the host uses. */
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
    };
  }
}
