import type { Clock, Log, Random } from '#common';
import type { DiscoveryClient, ServiceInstance } from '#eureka-client';
import type { LoadBalancer } from '../choosing/load-balancer.js';
import type { BalancingMetrics } from '../policy/balancing-metrics.js';
import { PerService, type ServicePolicies } from '../policy/service-policy.js';
import { ResponseTimes } from '../watching/response-times.js';
import { AttemptMonitor } from './attempt-monitor.js';
import { traced } from './call-trace.js';
import type { CallSetup } from './call-setup.js';
import type { Call } from './call.js';
import { CircuitBreaker } from './circuit-breaker.js';
import { RetryBudget } from './retry-budget.js';
import { RetryThrottle } from './retry-throttle.js';
import { ServiceCall } from './service-call.js';
import type { ServiceState } from './service-state.js';

/**
 * Runs calls to services in any protocol. For each it chooses an instance, records how the attempt went, and retries
 * where that is safe.
 */
export class ServiceCaller {
  private readonly services: PerService<ServiceState>;

  constructor(
    balancer: LoadBalancer,
    policies: ServicePolicies,
    metrics: BalancingMetrics,
    clock: Clock,
    random: Random,
    setup?: CallSetup,
    monitor: AttemptMonitor = new AttemptMonitor(balancer, clock),
    private readonly discovery?: DiscoveryClient,
    log?: Log,
  ) {
    this.services = new PerService((service) => {
      const policy = policies.of(service);
      return {
        policy,
        budget: new RetryBudget(policy.retry.budgetRatio, policy.retry.budgetMinPerSecond),
        throttle: new RetryThrottle(policy.retry.statuses),
        breaker: policy.circuitBreaker ? new CircuitBreaker(service, clock, log) : undefined,
        times: new ResponseTimes(),
        balancer,
        monitor,
        metrics,
        clock,
        random,
        setup,
      };
    });
  }

  /**
   * Resolves with the result of the attempt that settles the call, or rejects with that attempt's error. Rejects with
   * `NoInstancesError` if the service has no instance that the call could use, with `CircuitOpenError` if its circuit
   * breaker is open, and with a `TimeoutError` when the call's time is up.
   */
  call<T>(service: string, call: Call<T>): Promise<T> {
    return traced(service, (trace) => new ServiceCall(service, call, this.services.of(service), trace).run());
  }

  /** @internal */
  instancesOf(service: string): readonly ServiceInstance[] {
    return this.discovery?.getInstances(service) ?? [];
  }
}
