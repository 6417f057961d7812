import type { FactoryProvider } from '@nestjs/common';
import { Configuration } from '#config';
import { Deployment } from '../../settings/deployment.js';
import { Durability } from '../../registry/durability.js';
import { HealthChecks } from '../../telemetry/health-checks.js';
import { Metrics } from '../../telemetry/metrics.js';
import { RegistryCore } from '../../registry/registry-core.js';
import { PollLedger } from '../shared/poll-ledger.js';
import { Cluster } from '../shared/cluster.js';
import { PeerCluster } from '../peer-cluster.js';
import type { NodeParts } from './join.js';
import { RedisSettings } from './redis-settings.js';

/** Peers, unless the settings name a Redis. Only then is the rest of this folder loaded. */
export const CLUSTER_PROVIDER: FactoryProvider<Cluster> = {
  provide: Cluster,
  inject: [
    PeerCluster,
    RedisSettings,
    Configuration,
    RegistryCore,
    PollLedger,
    Durability,
    HealthChecks,
    Metrics,
    Deployment,
  ],
  useFactory: (peers: PeerCluster, { url }: RedisSettings, ...parts: NodeParts) =>
    url === undefined
      ? peers
      : import('./join.js').then(({ joinThroughRedis }) => joinThroughRedis(...parts)),
};
