import { Injectable } from '@nestjs/common';
import { Cluster } from '../cluster/shared/cluster.js';
import { SWEEP_INTERVAL_MS } from '../registry/evictor.js';
import { RegistryCore } from '../registry/registry-core.js';
import { SAMPLE_INTERVAL_MS } from '../registry/renewal-rate.js';
import { Job } from './job.js';

@Injectable()
export class RegistryJobs {
  constructor(
    private readonly core: RegistryCore,
    private readonly cluster: Cluster,
  ) {}

  @Job('eviction', SWEEP_INTERVAL_MS)
  evict(): void {
    this.core.evictor.sweepOnce(this.cluster.mayEvict);
  }

  @Job('renewal-threshold', SAMPLE_INTERVAL_MS)
  measureRenewals(): void {
    this.core.renewalRate.sample();
  }

  @Job('tombstone-retention', 5000)
  forgetDepartures(): void {
    this.core.departures.prune();
  }
}
