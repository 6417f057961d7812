import type { DiscoveryClient } from '../../discovery/discovery-client.js';
import type { ServiceInstance } from '../../discovery/service-instance.js';
import type { Clock, Random } from '../../time/clock.js';
import type { BalancingMetrics } from '../balancing-metrics.js';
import { PerService } from '../per-service.js';
import type { ServicePolicies } from '../service-policy.js';
import { LoadBalancer, type AttemptOutcome, type ChoiceOptions } from './load-balancer.js';
import { NoInstancesError } from './no-instances.error.js';
import { ServicePool } from './service-pool.js';
import type { StrategyFactory } from './strategy.js';

/** The default balancer. It has no timer and no subscription: each choice notices what has changed. */
export class PooledLoadBalancer extends LoadBalancer {
  private readonly pools: PerService<ServicePool>;

  constructor(
    private readonly discovery: DiscoveryClient,
    policies: ServicePolicies,
    strategies: StrategyFactory,
    private readonly metrics: BalancingMetrics,
    private readonly clock: Clock,
    random: Random,
  ) {
    super();
    this.pools = new PerService((service) => {
      const policy = policies.of(service);
      return new ServicePool(policy, () => strategies.create(policy.strategy, service), random);
    });
  }

  choose(service: string, options?: ChoiceOptions): ServiceInstance {
    const instances = this.discovery.getInstances(service);
    if (instances.length === 0) throw this.noInstances(service);
    const pool = this.pools.of(service);
    const now = this.clock.monotonicMs();
    pool.follow(instances, now);
    const chosen = pool.choose(now, options);
    if (!chosen) throw this.noInstances(service, pool.policy.metadata);
    return chosen;
  }

  override track(service: string, instance: ServiceInstance): (outcome: AttemptOutcome) => void {
    const pool = this.pools.of(service);
    const endpoint = pool.find(instance);
    if (!endpoint) return super.track(service, instance);
    const startedAt = this.clock.monotonicMs();
    let ended = false;
    endpoint.inFlight++;
    return (outcome) => {
      if (ended) return;
      ended = true;
      endpoint.inFlight--;
      const now = this.clock.monotonicMs();
      const elapsedMs = now - startedAt;
      // Failing fast must not make an instance look quick.
      if (outcome === 'succeeded' || elapsedMs > (endpoint.latency.read(now) ?? 0)) {
        endpoint.latency.record(elapsedMs, now);
      }
      if (outcome === 'succeeded') endpoint.ejection.succeeded(now);
      else if (outcome === 'failed' && pool.failed(endpoint, now)) this.metrics.of(service).ejections++;
    };
  }

  private noInstances(service: string, unmatched?: Readonly<Record<string, string>>): NoInstancesError {
    return new NoInstancesError(service, this.discovery.getServices(), this.discovery.lastError, unmatched);
  }
}
