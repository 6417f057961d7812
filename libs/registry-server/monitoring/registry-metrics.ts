import { Injectable } from '@nestjs/common';
import { INSTANCE_STATUSES, type StatusCounts } from '#protocol';
import type { Origin } from '../registry/change-log.js';
import { Chronicle } from '../registry/chronicle.js';
import type { Happening } from '../registry/happenings.js';
import { LeaseView, RegistryView } from '../registry/registry-view.js';
import { Misses } from '../registry/registry.js';
import { RenewalRate } from '../registry/renewal-rate.js';
import { SelfPreservation } from '../registry/self-preservation.js';
import { InstanceCounts } from './instance-counts.js';
import { Metrics, type Sample, samplesBy } from '../telemetry/metrics.js';
import { ActuatorSettings } from './monitoring-settings.js';

/**
 * The most applications that get Prometheus series of their own. The rest are summed under one label, because
 * any client that may register could otherwise create series without limit by inventing applications.
 */
export const MAX_APPLICATION_SERIES = 5000;
/**
 * The `application` label under which the applications beyond `MAX_APPLICATION_SERIES` are summed. Real names
 * are in upper case, so it cannot clash with one.
 */
const OTHERS = 'other';

const COUNTED: [Happening['kind'], string, string][] = [
  ['registered', 'registrations', 'Registrations, repeated ones included.'],
  ['cancelled', 'cancellations', 'Instances that were cancelled.'],
  ['expired', 'evictions', 'Instances that were evicted when their lease ran out.'],
  ['override', 'status_overrides', 'Status overrides that were set.'],
  ['override-removal', 'status_override_removals', 'Status overrides that were removed.'],
  ['metadata', 'metadata_edits', 'Metadata edits.'],
];

class Tally {
  private local = 0;
  private peer = 0;

  count(origin: Origin): void {
    if (origin === 'local') this.local++;
    else this.peer++;
  }

  samples(): Sample[] {
    return samplesBy('origin', { local: this.local, peer: this.peer });
  }
}

/**
 * Declares the metrics about the registered instances. They correspond to the counters and gauges of a Java
 * Eureka server.
 */
@Injectable()
export class RegistryMetrics {
  constructor(
    private readonly view: RegistryView,
    private readonly leases: LeaseView,
    private readonly preservation: SelfPreservation,
    private readonly renewalRate: RenewalRate,
    private readonly misses: Misses,
    private readonly counts: InstanceCounts,
    private readonly chronicle: Chronicle,
    metrics: Metrics,
    settings: ActuatorSettings,
  ) {
    if (settings.perApplication) {
      metrics.gauge('eureka_server_instances', 'Instances by application and status.', () =>
        this.instances(),
      );
    }
    this.addCounters(metrics);
    this.addGauges(metrics);
  }

  private addCounters(metrics: Metrics): void {
    const { view, misses } = this;
    const tallies = new Map<Happening['kind'], Tally>();
    for (const [kind, name, help] of COUNTED) {
      const tally = new Tally();
      tallies.set(kind, tally);
      metrics.counter(`muster_${name}_total`, help, () => tally.samples());
    }
    this.chronicle.happenings.subscribe(({ kind, change, isHistory }) => {
      // As in Eureka, the cancellation of an instance that is not listed does not count.
      if (!isHistory && (kind !== 'cancelled' || change.before)) tallies.get(kind)?.count(change.origin);
    });

    const renewals = new Tally();
    view.renewals.subscribe(({ group }, origin) => {
      if (!group.isBridged) renewals.count(origin);
    });
    metrics.counter('muster_renewals_total', 'Heartbeats that renewed a lease.', () => renewals.samples());
    metrics.counter(
      'muster_not_found_total',
      'Heartbeats and cancels for instances that were not listed.',
      () => samplesBy('operation', { ...misses }),
    );
  }

  private addGauges(metrics: Metrics): void {
    const { view, leases, preservation, renewalRate } = this;
    const gauges: [string, string, () => number | boolean][] = [
      ['applications', 'Applications that have an instance.', () => view.applications.size],
      ['registry_bytes', 'Memory that the instances count for.', () => view.bytes],
      ['registry_max_bytes', 'The limit on that memory.', () => view.maxBytes],
      ['overridden_instances', 'Instances with a status override.', () => this.counts.overrides],
      ['silent_instances', 'Instances that have clearly missed a renewal.', () => leases.silentCount],
      [
        'expired_instances',
        'Instances whose lease has run out, and that are still listed.',
        () => leases.expiredCount,
      ],
      ['recent_renewals', 'Renewals in the last 60 s.', () => renewalRate.lastMinute],
      [
        'expected_renewals',
        'Renewals in 60 s if every instance keeps its interval.',
        () => view.expectedRenewalsPerMinute,
      ],
      [
        'renewal_threshold',
        'Renewals in 60 s below which too much of the fleet is missing.',
        () => preservation.renewalThreshold,
      ],
      ['self_preservation_enabled', '1 if self-preservation may start.', () => preservation.enabled],
      ['self_preservation_active', '1 while self-preservation stops eviction.', () => preservation.active],
    ];
    for (const [name, help, read] of gauges) metrics.gauge(`muster_${name}`, help, () => Number(read()));
    metrics.gauge('muster_instances', 'Instances by status.', () =>
      INSTANCE_STATUSES.map((status) => [{ status }, view.counts.of(status)]),
    );
  }

  private instances(): Sample[] {
    const samples: Sample[] = [];
    const named: StatusCounts[] = [];
    for (const [application, counts] of this.counts.applications) {
      if (named.length === MAX_APPLICATION_SERIES) break;
      named.push(counts);
      for (const status of INSTANCE_STATUSES) {
        // The series for `UP` is reported even when it is 0, since that is the value on which operators set
        // alerts.
        if (status === 'UP' || counts.of(status) > 0)
          samples.push([{ application, status }, counts.of(status)]);
      }
    }
    if (named.length === this.counts.applications.size) return samples;
    for (const status of INSTANCE_STATUSES) {
      const rest = named.reduce((left, counts) => left - counts.of(status), this.view.counts.of(status));
      if (rest > 0) samples.push([{ application: OTHERS, status }, rest]);
    }
    return samples;
  }
}
