import { Injectable, Logger, type OnModuleDestroy } from '@nestjs/common';
import { Clock, waitAtMost } from '#common';
import { NodeContacts } from '../registry/node-contacts.js';
import { NodeIdentity } from '../registry/node-identity.js';
import { Readiness } from '../registry/readiness.js';
import { LeaseView, RegistryView } from '../registry/registry-view.js';
import { Registry } from '../registry/registry.js';
import { RunningClock } from '../registry/running-clock.js';
import { HealthChecks } from '../telemetry/health-checks.js';
import { Metrics } from '../telemetry/metrics.js';
import { declareMetrics, healthOf } from './bridge-telemetry.js';
import { Bridge } from './bridging/bridge.js';
import { KubernetesSettings } from './kubernetes-settings.js';
import type { ServiceSource } from './model/service-source.js';
import { createServiceSource } from './watching/index.js';

/** The longest that a node with no bridged instance waits for Kubernetes, before it serves lists without them. */
const START_WAIT_MS = 20_000;
const RETRY_AFTER_ERROR_MS = 1000;

/** Builds the bridge's parts, ties them to the node's health and metrics, and owns the timer that drives them. */
@Injectable()
export class KubernetesBridge implements OnModuleDestroy {
  private readonly logger = new Logger('Kubernetes');
  private readonly source: ServiceSource;
  private readonly bridge: Bridge;
  private state: 'created' | 'running' | 'stopped' = 'created';
  private onFirstListing: (() => void) | undefined;
  private timer: NodeJS.Timeout | undefined;
  private stepAt = Infinity;

  constructor(
    settings: KubernetesSettings,
    private readonly clock: Clock,
    running: RunningClock,
    readiness: Readiness,
    { id: nodeId }: NodeIdentity,
    contacts: NodeContacts,
    view: RegistryView,
    leases: LeaseView,
    registry: Registry,
    metrics: Metrics,
    checks: HealthChecks,
  ) {
    const log = this.logger;
    const source = createServiceSource(settings, clock, log);
    this.source = source;
    this.bridge = new Bridge({
      source,
      nodeId,
      contacts,
      view,
      leases,
      registry,
      clock,
      running,
      log,
    });
    this.bridge.stepDue.subscribe(() => this.state === 'running' && this.stepIn(0));
    readiness.preparations.push(() => this.start());
    checks.add('kubernetes', () => healthOf(source, this.bridge));
    declareMetrics(metrics, source, this.bridge);
  }

  /** The instances stay in the registry, for another node or for this node's next start to carry on with. */
  async onModuleDestroy(): Promise<void> {
    this.state = 'stopped';
    clearTimeout(this.timer);
    this.onFirstListing?.();
    await this.source.stop();
  }

  /**
   * Runs once the node has the registry from its disk and its cluster, since it would otherwise write everything again.
   * If that registry has no bridged instance, the node waits for them, so that no client caches a list without them.
   */
  private async start(): Promise<void> {
    if (this.state === 'stopped') return;
    this.state = 'running';
    this.source.start();
    this.stepIn(0);
    if (this.bridge.listed.size > 0) return;
    const listed = new Promise<void>((resolve) => {
      this.onFirstListing = resolve;
    });
    await waitAtMost(START_WAIT_MS, listed);
  }

  private stepIn(ms: number): void {
    const at = this.clock.monotonicMs() + ms;
    if (at >= this.stepAt) return;
    this.stepAt = at;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      this.stepAt = Infinity;
      this.stepIn(this.step());
    }, ms);
  }

  private step(): number {
    try {
      const waitMs = this.bridge.step();
      // The node does not wait for what has failed, because it has other instances to serve.
      if (!this.source.isStarting && this.bridge.isIdle) this.onFirstListing?.();
      return waitMs;
    } catch (error) {
      this.logger.error(error);
      return RETRY_AFTER_ERROR_MS;
    }
  }
}
