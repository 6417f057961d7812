import { setMaxListeners } from 'node:events';
import { Injectable, Logger, type OnModuleDestroy } from '@nestjs/common';
import { Interval } from '@nestjs/schedule';
import { Clock } from '#common';
import { Readiness } from '../registry/readiness.js';
import { LeaseView, RegistryView } from '../registry/registry-view.js';
import { Registry } from '../registry/registry.js';
import { RunningClock } from '../registry/running-clock.js';
import { Metrics } from '../telemetry/metrics.js';
import { checkTarget } from './check-target.js';
import { parseTarget } from './probe-rules.js';
import { ProbeSettings } from './probe-settings.js';
import { Probe } from './probe.js';

/**
 * Runs a probe for each target that is configured under `muster.probes`. No other address is ever contacted.
 */
@Injectable()
export class Probes implements OnModuleDestroy {
  readonly all: readonly Probe[];
  private readonly stopping = new AbortController();

  constructor(
    { probes }: ProbeSettings,
    clock: Clock,
    running: RunningClock,
    view: RegistryView,
    leases: LeaseView,
    registry: Registry,
    private readonly readiness: Readiness,
    metrics: Metrics,
  ) {
    const { signal } = this.stopping;
    setMaxListeners(0, signal);
    // A shutdown aborts the running checks, which must not be mistaken for targets that fail. After the
    // abort, each check therefore waits on this promise, which never settles.
    const forever = new Promise<never>(() => {});
    const logger = new Logger('Probes');
    this.all = Object.entries(probes).flatMap(([service, { targets, httpPath, interval }]) =>
      [...new Set(targets)].map((text) => {
        const target = { service, ...parseTarget(text)!, httpPath, intervalMs: interval };
        const check = (): Promise<string> =>
          checkTarget(target, signal).finally(() => signal.aborted && forever);
        return new Probe(target, check, clock, running, view, leases, registry, logger);
      }),
    );
    for (const { app } of this.all) registry.markProbedApplication(app);
    metrics.gauge('muster_probe_up', "1 if the target passed this node's latest check.", () =>
      this.all.map(({ app, id, passes }) => [{ application: app, target: id }, Number(passes === true)]),
    );
  }

  @Interval('muster:probes', 100)
  step(): void {
    if (this.stopping.signal.aborted) return;
    for (const probe of this.all) {
      if (this.readiness.open) probe.step();
      else probe.wait();
    }
  }

  onModuleDestroy(): void {
    this.stopping.abort();
  }
}
