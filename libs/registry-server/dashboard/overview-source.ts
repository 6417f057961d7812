import { Injectable } from '@nestjs/common';
import { Clock } from '#common';
import { Cluster } from '../cluster/shared/cluster.js';
import { HealthChecks } from '../telemetry/health-checks.js';
import { Readiness } from '../registry/readiness.js';
import { LeaseView, RegistryView } from '../registry/registry-view.js';
import { RenewalRate } from '../registry/renewal-rate.js';
import { ALWAYS_JUST_DEAD, SelfPreservation } from '../registry/self-preservation.js';
import { RegistrySettings } from '../settings/registry-settings.js';
import { SiteSettings } from './dashboard-settings.js';
import { countsOf } from './instance-views.js';
import { describeHealthCheck } from './node-facts.js';
import type { Overview } from './views.js';

/**
 * Gathers the summary at the top of the dashboard: instance counts, self-preservation, renewals, peers and
 * health.
 */
@Injectable()
export class OverviewSource {
  private readonly startedAt: number;

  constructor(
    private readonly clock: Clock,
    private readonly view: RegistryView,
    private readonly leases: LeaseView,
    private readonly preservation: SelfPreservation,
    private readonly renewalRate: RenewalRate,
    private readonly cluster: Cluster,
    private readonly readiness: Readiness,
    private readonly health: HealthChecks,
    private readonly site: SiteSettings,
    private readonly settings: RegistrySettings,
  ) {
    this.startedAt = clock.monotonicMs();
  }

  overview(user: string | undefined): Overview {
    const { clock, view, leases, preservation, renewalRate } = this;
    const { tally } = preservation;
    return {
      now: clock.wallMs(),
      uptimeMs: clock.monotonicMs() - this.startedAt,
      environment: this.site.environment,
      datacenter: this.site.datacenter,
      user,
      ready: this.readiness.open,
      instances: view.size,
      applications: view.applications.size,
      counts: countsOf(view.counts),
      silent: leases.silentCount,
      preservation: {
        enabled: preservation.enabled,
        active: preservation.active,
        onlyFor: preservation.onlyFor,
        tally,
        massLoss: preservation.isMassLoss(tally.silent, tally.instances),
        remainingMs: preservation.remainingMs,
        toleratedPercent: Math.round((1 - this.settings.renewalPercentThreshold) * 1000) / 10,
        alwaysJustDead: ALWAYS_JUST_DEAD,
      },
      renewals: {
        lastMinute: renewalRate.lastMinute,
        threshold: preservation.renewalThreshold,
        history: renewalRate.history,
      },
      peers: this.cluster.peers(),
      troubles: Object.entries(this.health.run())
        .filter(([, { ok }]) => !ok)
        .map(describeHealthCheck),
    };
  }
}
