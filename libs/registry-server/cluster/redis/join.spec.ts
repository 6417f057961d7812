import { describe, expect, it } from '@jest/globals';
import { loadConfiguration } from '#config';
import { TestCore } from '../../../../test/support/registry-core.js';
import { Durability } from '../../registry/readiness.js';
import type { Deployment } from '../../settings/settings.module.js';
import { HealthChecks } from '../../telemetry/health-checks.js';
import { Metrics } from '../../telemetry/metrics.js';
import { PollTracker } from '../shared/poll-tracker.js';
import { joinThroughRedis } from './join.js';

/** Builds the cluster without starting it, so that nothing connects to the URL. */
async function join(url: string, otherOptions: object = {}) {
  const configuration = loadConfiguration({
    options: { muster: { cluster: { redis: { url } } }, ...otherOptions },
    env: {},
  });
  const { redisPort, clock } = new TestCore();
  const [health, metrics] = [new HealthChecks(), new Metrics()];
  const deployment = { standalone: true } as Deployment;
  const cluster = await joinThroughRedis(
    configuration,
    redisPort,
    new PollTracker(clock),
    new Durability(),
    health,
    metrics,
    deployment,
  );
  return { cluster, health, metrics };
}

describe('joining through Redis', () => {
  it('reports its health and metrics before it has connected, and shows the URL without the password', async () => {
    const { cluster, health, metrics } = await join('redis://:hidden@127.0.0.1:1/2');
    expect(health.run().redis).toMatchObject({
      ok: false,
      details: { state: 'unreachable', evictionHeld: true },
    });
    expect(Object.fromEntries(metrics.all.map(({ name, read }) => [name, read()]))).toEqual({
      muster_redis_nodes: 0,
      muster_redis_judge: 0,
      muster_redis_eviction_held: 1,
      muster_redis_reloads_total: 0,
    });
    expect(cluster.peers()).toMatchObject([
      { url: 'redis://127.0.0.1:1/2', kind: 'redis', reachable: false },
    ]);
  });

  it('is refused for a node that also has peers', async () => {
    const peers = { eureka: { client: { serviceUrl: { defaultZone: 'http://127.0.0.1:2/eureka/' } } } };
    await expect(join('redis://127.0.0.1:1', peers)).rejects.toThrow('through Redis or as peers, not both');
  });
});
