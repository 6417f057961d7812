import { Injectable } from '@nestjs/common';
import { Interval } from '@nestjs/schedule';
import { Cluster } from './shared/cluster.js';
import { Evictor, SWEEP_INTERVAL_MS } from '../registry/evictor.js';
import { RenewalRate, SAMPLE_INTERVAL_MS } from '../registry/renewal-rate.js';
import { Tombstones } from '../registry/tombstones.js';

/**
 * Runs the registry's periodic jobs. The sweep evicts only while `Cluster.mayEvict` is true, which is after start-up
 * has finished, and never on nodes that are joined through Redis.
 */
@Injectable()
export class EvictionService {
  constructor(
    private readonly evictor: Evictor,
    private readonly renewalRate: RenewalRate,
    private readonly tombstones: Tombstones,
    private readonly cluster: Cluster,
  ) {}

  @Interval('muster:eviction', SWEEP_INTERVAL_MS)
  evict(): void {
    this.evictor.sweepOnce(this.cluster.mayEvict);
  }

  @Interval('muster:renewal-threshold', SAMPLE_INTERVAL_MS)
  measureRenewals(): void {
    this.renewalRate.sample();
  }

  @Interval('muster:tombstone-retention', 5000)
  pruneTombstones(): void {
    this.tombstones.prune();
  }
}
