import { Injectable } from '@nestjs/common';
import { NodeReport } from '../cluster/node-report.js';
import type { Probe } from '../probes/probe.js';
import { Probes } from '../probes/probes.js';
import { HealthChecks, type HealthDetail } from '../telemetry/health-checks.js';
import type { Pair } from './views.js';

/** Gathers the dashboard's table about this node: its host, its memory, its health checks and its probes. */
@Injectable()
export class NodeFacts {
  constructor(
    private readonly report: NodeReport,
    private readonly health: HealthChecks,
    private readonly probes: Probes,
  ) {}

  list(): Pair[] {
    const { instance, generalStats } = this.report.status();
    return [
      ['Status', instance.status],
      ['Host name', instance.hostName],
      ['IP address', instance.ipAddr],
      ['Processors', generalStats['num-of-cpus'] ?? ''],
      ['Heap', generalStats['total-avail-memory'] ?? ''],
      ['Heap in use', generalStats['current-memory-usage'] ?? ''],
      ['Node.js', process.versions.node],
      ...Object.entries(this.health.run()).map(describeHealthCheck),
      ...this.probes.all.map(describeProbe),
    ];
  }
}

export function describeHealthCheck([name, { details }]: [string, HealthDetail]): Pair {
  const facts = Object.entries(details).map(([key, value]) => `${key}: ${value}`);
  return [name.charAt(0).toUpperCase() + name.slice(1), facts.join(', ')];
}

function describeProbe({ app, id, passes, lastFailure }: Probe): Pair {
  const state = passes === undefined ? 'Not checked yet' : passes ? 'Passes' : 'Fails';
  const failure =
    lastFailure && `. Last failure at ${new Date(lastFailure.at).toISOString()}: ${lastFailure.reason}`;
  return [`Probe ${app}/${id}`, state + (failure ?? '')];
}
