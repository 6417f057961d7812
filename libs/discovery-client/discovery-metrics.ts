import { Inject, Injectable } from '@nestjs/common';
import { BalancingMetrics, type ServiceFigures } from './balancing/balancing-metrics.js';
import { ClientParts } from './lifecycle/client-parts.js';
import type { RequestFigures } from './transport/metered-exchange.js';

export interface DiscoveryFigures {
  /** In the local copy of the registry, whatever their status. */
  readonly knownInstances: number;
  /** Requests to the registry. */
  readonly requests: RequestFigures[];
  /** Calls to other services. */
  readonly services: ServiceFigures[];
}

/** Figures to hand to whichever metrics library the host uses. */
@Injectable()
export class DiscoveryMetrics {
  constructor(
    @Inject(ClientParts) private readonly parts: ClientParts,
    @Inject(BalancingMetrics) private readonly balancing: BalancingMetrics,
  ) {}

  snapshot(): DiscoveryFigures {
    return {
      knownInstances: this.parts.local.size,
      requests: this.parts.connection?.meter.figures ?? [],
      services: this.balancing.snapshot(),
    };
  }
}
