import { Injectable } from '@nestjs/common';
import { Cluster } from '../cluster/shared/cluster.js';
import { HealthChecks, type HealthDetail } from '../telemetry/health-checks.js';
import { NodeReport } from '../cluster/node-report.js';
import type { Probe } from '../probes/probe.js';
import { Probes } from '../probes/probes.js';
import { Readiness } from '../registry/readiness.js';
import { RegistryCore } from '../registry/registry-core.js';
import { ALWAYS_JUST_DEAD } from '../registry/self-preservation.js';
import { RegistrySettings } from '../settings/registry-settings.js';
import { SiteSettings } from './dashboard-settings.js';
import { countsOf } from './instance-views.js';
import type { Overview, Pair } from './views.js';

/** Gathers the dashboard's summary of the whole registry, and its facts about this node. */
@Injectable()
export class OverviewSource {
  private readonly startedAt: number;

  constructor(
    private readonly core: RegistryCore,
    private readonly cluster: Cluster,
    private readonly readiness: Readiness,
    private readonly health: HealthChecks,
    private readonly report: NodeReport,
    private readonly site: SiteSettings,
    private readonly settings: RegistrySettings,
    private readonly probes: Probes,
  ) {
    this.startedAt = core.clock.monotonicMs();
  }

  overview(user: string | undefined): Overview {
    const { clock, table, leases, preservation, renewalRate } = this.core;
    return {
      now: clock.wallMs(),
      uptimeMs: clock.monotonicMs() - this.startedAt,
      environment: this.site.environment,
      datacenter: this.site.datacenter,
      user,
      ready: this.readiness.open,
      instances: table.size,
      applications: table.applications.size,
      counts: countsOf(table.counts),
      silent: leases.silentCount,
      preservation: {
        enabled: preservation.enabled,
        active: preservation.active,
        onlyFor: preservation.onlyFor,
        massLoss: preservation.isMassLoss(leases.silentCount, table.size),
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
        .map(describe),
    };
  }

  nodeFacts(): Pair[] {
    const { instance, generalStats } = this.report.status();
    return [
      ['Status', instance.status],
      ['Host name', instance.hostName],
      ['IP address', instance.ipAddr],
      ['Processors', generalStats['num-of-cpus'] ?? ''],
      ['Heap', generalStats['total-avail-memory'] ?? ''],
      ['Heap in use', generalStats['current-memory-usage'] ?? ''],
      ['Node.js', process.versions.node],
      ...Object.entries(this.health.run()).map(describe),
      ...this.probes.all.map(describeProbe),
    ];
  }
}

function describe([name, { details }]: [string, HealthDetail]): Pair {
  const facts = Object.entries(details).map(([key, value]) => `${key}: ${value}`);
  return [name.charAt(0).toUpperCase() + name.slice(1), facts.join(', ')];
}

function describeProbe({ app, id, passes, lastFailure }: Probe): Pair {
  const state = passes === undefined ? 'Not checked yet' : passes ? 'Passes' : 'Fails';
  const failure =
    lastFailure && `. Last failure at ${new Date(lastFailure.at).toISOString()}: ${lastFailure.reason}`;
  return [`Probe ${app}/${id}`, state + (failure ?? '')];
}
