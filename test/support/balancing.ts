import { afterAll } from '@jest/globals';
import { loadConfiguration } from '#config';
import { BalancingMetrics } from '#discovery-client/balancing/policy/balancing-metrics';
import { AttemptMonitor } from '#discovery-client/balancing/calling/attempt-monitor';
import { ServiceCaller } from '#discovery-client/balancing/calling/service-caller';
import { BuiltInStrategies } from '#discovery-client/balancing/choosing/built-in-strategies';
import { PooledLoadBalancer } from '#discovery-client/balancing/choosing/pooled-load-balancer';
import { ConfiguredPolicies } from '#discovery-client/balancing/policy/configured-policies';
import { DiscoveryHttp } from '#discovery-client/balancing/http/discovery-http';
import {
  InMemoryDiscoveryClient,
  type FixedServices,
} from '#discovery-client/testing/in-memory-discovery-client';
import { FakeClock } from './fake-clock.js';
import { seededRandom } from './seeded-random.js';

// Shutting a monitor down closes its probes, but its timer keeps running as long as any attempt is in flight. Some
// tests leave an attempt unanswered for ever, so the timer is cleared too. It would otherwise run on into later spec
// files.
const monitors: AttemptMonitor[] = [];
afterAll(() => {
  for (const monitor of monitors.splice(0)) {
    monitor.onApplicationShutdown();
    clearTimeout(monitor['timer']);
  }
});

/**
 * Builds the load balancer, `ServiceCaller` and `DiscoveryHttp` without Nest, over fixed instances and a fake clock.
 * `settings` maps full configuration keys, such as `muster.loadbalancer.timeout`, to their values.
 */
export function balancing(
  services: FixedServices,
  settings: Record<string, unknown> = {},
  reporter = undefined,
  probe = undefined,
  afterLookups = (then) => then(),
  strategies = undefined,
) {
  const args = Object.entries(settings).map(([key, value]) => `--${key}=${value}`);
  const policies = new ConfiguredPolicies(loadConfiguration({ args, env: {} }));
  const discovery = new InMemoryDiscoveryClient(services);
  const clock = new FakeClock();
  const random = seededRandom(1);
  const logs: string[] = [];
  const log = { log: (line) => logs.push(line), warn: (line) => logs.push(line) };
  const metrics = new BalancingMetrics();
  const balancer = new PooledLoadBalancer(
    discovery,
    policies,
    strategies ?? new BuiltInStrategies(random),
    metrics,
    clock,
    random,
    log,
  );
  const monitor = new AttemptMonitor(balancer, clock, discovery, reporter, probe, afterLookups);
  monitors.push(monitor);
  const caller = new ServiceCaller(
    balancer,
    policies,
    metrics,
    clock,
    random,
    undefined,
    monitor,
    discovery,
    log,
  );
  return {
    logs,
    policies,
    discovery,
    clock,
    metrics,
    balancer,
    caller,
    http: new DiscoveryHttp(caller, discovery),
  };
}
