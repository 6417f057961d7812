import { Injectable } from '@nestjs/common';
import { Interval } from '@nestjs/schedule';
import { Cluster } from './shared/cluster.js';
import { SWEEP_INTERVAL_MS } from '../registry/evictor.js';
import { RegistryCore } from '../registry/registry-core.js';
import { SAMPLE_INTERVAL_MS } from '../registry/renewal-rate.js';

/** Evicts expired instances, whenever the cluster says that this node sees all heartbeats. */
@Injectable()
export class EvictionService {
  constructor(
    private readonly core: RegistryCore,
    private readonly cluster: Cluster,
  ) {}

  @Interval('muster:eviction', SWEEP_INTERVAL_MS)
  evict(): void {
    this.core.evictor.sweepOnce(this.cluster.mayEvict);
  }

  @Interval('muster:renewal-threshold', SAMPLE_INTERVAL_MS)
  measureRenewals(): void {
    this.core.renewalRate.sample();
  }

  @Interval('muster:tombstone-retention', 5000)
  pruneTombstones(): void {
    this.core.tombstones.prune();
  }
}
