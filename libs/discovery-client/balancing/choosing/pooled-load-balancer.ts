import type { DiscoveryClient, ServiceInstance } from '#eureka-client';
import type { Clock, Log, Random } from '#common';
import type { BalancingMetrics } from '../policy/balancing-metrics.js';
import { PerService, type ServicePolicies } from '../policy/service-policy.js';
import {
  type AttemptAnswer,
  type AttemptOutcome,
  type ChoiceOptions,
  isSuccessStatus,
  LoadBalancer,
  type StrategyFactory,
} from './load-balancer.js';
import { NoInstancesError, type Unmatched } from './no-instances.error.js';
import { ServicePool } from './service-pool.js';

const WARNING_INTERVAL_MS = 60_000;

/** The default balancer. It has no timer and no subscription: each choice notices what has changed. */
export class PooledLoadBalancer extends LoadBalancer {
  private readonly pools: PerService<ServicePool>;
  private readonly warnings = new PerService(() => ({ nextAt: -Infinity }));

  constructor(
    private readonly discovery: DiscoveryClient,
    policies: ServicePolicies,
    strategies: StrategyFactory,
    private readonly metrics: BalancingMetrics,
    private readonly clock: Clock,
    random: Random,
    private readonly log?: Log,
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
    const portOf = options?.portOf ?? anyPortOf;
    if (portOf(chosen) > 0) return chosen;

    const portless = instances.filter((instance) => !(portOf(instance) > 0));
    // With every instance avoided any may be chosen, so the second choice avoids only those with no port.
    for (const avoid of [[...portless, ...(options?.avoid ?? [])], portless]) {
      const other = pool.choose(now, { ...options, avoid });
      if (other && portOf(other) > 0) return other;
    }
    throw this.noInstances(service, 'port');
  }

  override track(
    service: string,
    instance: ServiceInstance,
  ): (outcome: AttemptOutcome, answer?: AttemptAnswer) => void {
    const pool = this.pools.of(service);
    const endpoint = pool.find(instance);
    if (!endpoint) return super.track(service, instance);
    const startedAt = this.clock.monotonicMs();
    let ended = false;
    endpoint.inFlight++;
    if (endpoint.ejection.started(startedAt)) pool.review(startedAt);
    return (outcome, answer) => {
      if (ended) return;
      ended = true;
      endpoint.inFlight--;
      const now = this.clock.monotonicMs();
      const elapsedMs = now - startedAt;
      const isSuccess = outcome === 'succeeded' && isSuccessStatus(answer?.status);
      // Failing fast must not make an instance look quick.
      if (isSuccess || elapsedMs > (endpoint.latency.read(now) ?? 0)) endpoint.latency.record(elapsedMs, now);
      if (outcome === 'abandoned') return;
      endpoint.count(!isSuccess, outcome === 'failed');
      const isAnswer = outcome === 'succeeded' || answer !== undefined;
      if (isAnswer && endpoint.ejection.answered(now, answer?.retryAfterMs)) pool.review(now);
      if (outcome === 'succeeded') endpoint.ejection.succeeded(now);
      else if (pool.failed(endpoint, now)) this.metrics.of(service).ejections++;
    };
  }

  override markUnresponsive(service: string, instance: ServiceInstance): void {
    const pool = this.pools.of(service);
    const now = this.clock.monotonicMs();
    if (!pool.find(instance)?.ejection.wentSilent(now)) return;
    pool.review(now);
    this.metrics.of(service).ejections++;
  }

  private noInstances(service: string, unmatched?: Unmatched): NoInstancesError {
    const { discovery } = this;
    const error = new NoInstancesError(service, discovery.getServices(), discovery.lastError, unmatched);
    // Nest logs no HttpException, and the answer to the caller gives no reason.
    const warning = this.warnings.of(service);
    const now = this.clock.monotonicMs();
    if (now >= warning.nextAt) {
      warning.nextAt = now + WARNING_INTERVAL_MS;
      this.log?.warn(error.message);
    }
    return error;
  }
}

/** The client adds `management.port` by itself, and nothing is called there. */
function anyPortOf({ port, metadata }: ServiceInstance): number {
  const isPort = (key: string): boolean =>
    /port$/i.test(key) && key !== 'management.port' && Number(metadata[key]) > 0;
  return port || Number(metadata[Object.keys(metadata).find(isPort) ?? ''] ?? 0);
}
