import { Logger } from '@nestjs/common';
import type { Configuration } from '#config';
import type { Deployment } from '../../settings/settings.module.js';
import type { Durability } from '../../registry/readiness.js';
import type { HealthChecks } from '../../telemetry/health-checks.js';
import type { Metrics } from '../../telemetry/metrics.js';
import type { RedisPort } from '../../registry/replication-port.js';
import type { PollTracker } from '../shared/poll-tracker.js';
import { ClusterSettings } from '../shared/peer-settings.js';
import { namesOtherNodes } from '../shared/peer-urls.js';
import { redisAddress, URL_KEY } from './address.js';
import { Connector, type Driver } from './connector.js';
import { RedisCluster } from './redis-cluster.js';
import { RedisSettings } from './redis-settings.js';
import { redisKey, redisStoreOpener } from './redis-store.js';

export type NodeParts = [
  Configuration,
  RedisPort,
  PollTracker,
  Durability,
  HealthChecks,
  Metrics,
  Deployment,
];

/**
 * Builds the cluster that shares the registry through Redis, with its health check and metrics. Nothing connects yet.
 * Throws `ConfigurationError` for every mistake in the settings that can be found without asking Redis.
 */
export async function joinThroughRedis(
  ...[configuration, registry, pollTracker, durability, health, metrics, deployment]: NodeParts
): Promise<RedisCluster> {
  if (namesOtherNodes(configuration, deployment.standalone)) {
    throw configuration.invalid(
      URL_KEY,
      'nodes are joined through Redis or as peers, not both. Remove this key, or else eureka.client.service-url and eureka.client.use-dns-for-fetching-service-urls. If the service URL is this node itself, repeat it in eureka.server.my-url',
    );
  }
  const settings = configuration.bind(RedisSettings);
  const logger = new Logger('Cluster');
  const connector = new Connector(
    await loadDriver(configuration),
    redisAddress(configuration, logger),
    settings.timeout,
    redisKey(settings.keyPrefix, 'meta'),
  );
  const rules = { ...settings, startWait: configuration.bind(ClusterSettings).startWait };
  const stores = redisStoreOpener(connector, registry.nodeId, registry.clock, rules);
  const cluster = new RedisCluster(registry, pollTracker, stores, rules, logger);

  durability.add(() => cluster.settle());
  health.add('redis', () => cluster.health());
  metrics.gauge('muster_redis_nodes', 'Nodes that Redis last knew of.', () => cluster.nodes);
  metrics.gauge('muster_redis_judge', '1 on the node that is the eviction leader.', () =>
    Number(cluster.isLeader),
  );
  metrics.gauge(
    'muster_redis_eviction_held',
    '1 while eviction waits for Redis, or for a node that may hold heartbeats.',
    () => Number(cluster.isEvictionHeld),
  );
  metrics.counter('muster_redis_reloads_total', 'Complete comparisons with Redis.', () => cluster.reloads);
  return cluster;
}

/** ioredis is an optional peer dependency, so it is loaded only here, when the settings name a Redis. */
async function loadDriver(configuration: Configuration): Promise<Driver> {
  try {
    return await import('ioredis');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_MODULE_NOT_FOUND') throw error;
    throw configuration.invalid(URL_KEY, 'it needs the package ioredis. Run: npm install ioredis');
  }
}
