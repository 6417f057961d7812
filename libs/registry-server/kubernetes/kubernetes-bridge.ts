import { Injectable, Logger, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { Clock } from '#common';
import { NodeContacts } from '../registry/node-contacts.js';
import { NodeIdentity } from '../registry/node-identity.js';
import { Readiness } from '../registry/readiness.js';
import { LeaseView, RegistryView } from '../registry/registry-view.js';
import { Registry } from '../registry/registry.js';
import { HealthChecks } from '../telemetry/health-checks.js';
import { Metrics } from '../telemetry/metrics.js';
import { declareMetrics, healthOf } from './bridge-telemetry.js';
import { Bridge } from './bridging/bridge.js';
import { KubernetesSettings } from './kubernetes-settings.js';
import { describeService } from './listing/index.js';
import type { ServiceSource } from './model/service-source.js';
import { createServiceSource } from './watching/index.js';

const WAIT_FOR_NODE_MS = 50;
const RETRY_AFTER_ERROR_MS = 1000;

/** Builds the bridge's parts, ties them to the node's health and metrics, and owns the timer that drives them. */
@Injectable()
export class KubernetesBridge implements OnApplicationBootstrap, OnModuleDestroy {
  private readonly logger = new Logger('Kubernetes');
  private readonly source: ServiceSource;
  private readonly bridge: Bridge;
  private state: 'created' | 'waiting' | 'running' | 'stopped' = 'created';
  private timer: NodeJS.Timeout | undefined;
  private stepAt = Infinity;

  constructor(
    settings: KubernetesSettings,
    private readonly clock: Clock,
    private readonly readiness: Readiness,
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
    const describe = describeService;
    this.source = source;
    this.bridge = new Bridge({ source, describe, nodeId, contacts, view, leases, registry, clock, log });
    this.bridge.stepDue.subscribe(() => this.state === 'running' && this.stepIn(0));
    checks.add('kubernetes', () => healthOf(source, this.bridge));
    declareMetrics(metrics, source, this.bridge);
  }

  onApplicationBootstrap(): void {
    this.state = 'waiting';
    this.stepIn(0);
  }

  /** The instances stay in the registry, for another node or for this node's next start to carry on with. */
  async onModuleDestroy(): Promise<void> {
    this.state = 'stopped';
    clearTimeout(this.timer);
    await this.source.stop();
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

  /** Kubernetes is read only once the node has the whole registry, since it would otherwise write everything again. */
  private step(): number {
    if (!this.readiness.open) return WAIT_FOR_NODE_MS;
    if (this.state === 'waiting') this.source.start();
    this.state = 'running';
    try {
      return this.bridge.step();
    } catch (error) {
      this.logger.error(error);
      return RETRY_AFTER_ERROR_MS;
    }
  }
}
