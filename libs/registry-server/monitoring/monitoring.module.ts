import { Module } from '@nestjs/common';
import { ResponseCacheModule } from '../cache/cache.module.js';
import { ClusterModule } from '../cluster/cluster.module.js';
import { RoutingModule } from '../http/routing.module.js';
import { RegistryModule } from '../registry/registry.module.js';
import { SecurityModule } from '../security/security.module.js';
import { TelemetryModule } from '../telemetry/telemetry.module.js';
import { EventLog } from './event-log.js';
import { HealthResource } from './health.resource.js';
import { InstanceCounts } from './instance-counts.js';
import { MetricsResource } from './metrics.resource.js';
import { NodeMetrics } from './node-metrics.js';
import { RegistryMetrics } from './registry-metrics.js';
import { SplitMetrics } from './split-metrics.js';

/** Serves the health and Prometheus endpoints, and logs what happens in the registry. */
@Module({
  imports: [
    RegistryModule,
    ClusterModule,
    ResponseCacheModule,
    RoutingModule,
    SecurityModule,
    TelemetryModule,
  ],
  controllers: [HealthResource, MetricsResource],
  providers: [InstanceCounts, RegistryMetrics, SplitMetrics, NodeMetrics, EventLog],
  exports: [InstanceCounts, EventLog],
})
export class MonitoringModule {}
