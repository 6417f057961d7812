import { Module } from '@nestjs/common';
import { DiscoveryModule } from '@nestjs/core';
import { Configuration } from '#config';
import { Clock } from '#common';
import { EventsModule } from '../events/events.module.js';
import { Durability } from '../registry/readiness.js';
import { RegistryModule } from '../registry/registry.module.js';
import { RedisPort } from '../registry/replication-port.js';
import { SecurityModule } from '../security/security.module.js';
import { Deployment } from '../settings/settings.module.js';
import { HealthChecks } from '../telemetry/health-checks.js';
import { Metrics } from '../telemetry/metrics.js';
import { TelemetryModule } from '../telemetry/telemetry.module.js';
import { EvictionService } from './eviction.service.js';
import { MusterPeerResource } from './muster-peer.resource.js';
import { NodeInstance } from './node-instance.js';
import { NodeLifecycle } from './node-lifecycle.js';
import { NodeReport } from './node-report.js';
import { PeerCluster } from './peer-cluster.js';
import type { NodeParts } from './redis/join.js';
import { RedisSettings } from './redis/redis-settings.js';
import { SelfRegistration } from './self-registration.js';
import { Cluster } from './shared/cluster.js';
import { PollTracker } from './shared/poll-tracker.js';

/**
 * Shares the registry with other nodes, either directly with peers or through Redis, and lets this node serve lists of
 * instances once it has received the whole registry or has given up waiting for it.
 */
@Module({
  imports: [DiscoveryModule, RegistryModule, EventsModule, SecurityModule, TelemetryModule],
  controllers: [MusterPeerResource],
  providers: [
    { provide: PollTracker, inject: [Clock], useFactory: (clock: Clock) => new PollTracker(clock) },
    {
      provide: Cluster,
      inject: [
        PeerCluster,
        RedisSettings,
        Configuration,
        RedisPort,
        PollTracker,
        Durability,
        HealthChecks,
        Metrics,
        Deployment,
      ],
      // The code for Redis is loaded only when the settings name one.
      useFactory: async (peers: PeerCluster, { url }: RedisSettings, ...parts: NodeParts) =>
        url === undefined ? peers : (await import('./redis/join.js')).joinThroughRedis(...parts),
    },
    PeerCluster,
    NodeInstance,
    NodeReport,
    NodeLifecycle,
    SelfRegistration,
    EvictionService,
  ],
  exports: [Cluster, PollTracker, NodeReport, NodeInstance],
})
export class ClusterModule {}
