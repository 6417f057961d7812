import type { Clock, Log, Random } from '#common';
import type { DiscoveryClient, ServiceInstance } from '#eureka-client';
import type { LoadBalancer } from '../choosing/load-balancer.js';
import type { Lanes } from '../lanes/lanes.js';
import type { BalancingMetrics } from '../policy/balancing-metrics.js';
import { PerService, type ServicePolicies } from '../policy/service-policy.js';
import { ResponseTimes } from '../watching/response-times.js';
import { AttemptMonitor } from './attempt-monitor.js';
import { traced } from './call-trace.js';
import type { CallOptions } from './call-options.js';
import type { CallSetup } from './call-setup.js';
import type { Call } from './call.js';
import { CircuitBreaker } from './circuit-breaker.js';
import { LaneCall, ReadOnlyBalancer } from './lane-call.js';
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
  /**
   * Calls in lanes have a state and a monitor of their own. They may wait at a breakpoint or fail on a developer's
   * code, which must not use up other calls' retries, open their circuit breaker or be reported to the registry.
   */
  private readonly servicesInLanes: PerService<ServiceState>;
  private readonly laneMonitor: AttemptMonitor;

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
    private readonly lanes?: Lanes,
  ) {
    const stateOf = (service: string): ServiceState => {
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
        laneContext: lanes?.context,
      };
    };
    this.services = new PerService(stateOf);
    this.laneMonitor = new AttemptMonitor(
      new ReadOnlyBalancer(balancer),
      clock,
      discovery,
      undefined,
      monitor.probe,
      monitor.afterLookups,
    );
    this.servicesInLanes = new PerService((service) => {
      const state = stateOf(service);
      return {
        ...state,
        policy: { ...state.policy, attemptTimeoutMs: 0 },
        breaker: undefined,
        balancer: this.laneMonitor.balancer,
        monitor: this.laneMonitor,
      };
    });
  }

  /**
   * Resolves with the result of the attempt that settles the call, or rejects with that attempt's error. Rejects with
   * `NoInstancesError` if the service has no instance that the call could use, with `CircuitOpenError` if its circuit
   * breaker is open, and with a `TimeoutError` when the call's time is up.
   */
  call<T>(service: string, call: Call<T>): Promise<T> {
    return traced(service, (trace) => {
      const { lanes } = this;
      let lane: string | undefined;
      try {
        lane = lanes?.context.laneOf(call);
      } catch (error) {
        return Promise.reject(error);
      }
      return lanes && lane
        ? new LaneCall(lane, lanes, service, call, this.servicesInLanes.of(service), trace).run()
        : new ServiceCall(service, call, this.services.of(service), trace).run();
    });
  }

  /**
   * Returns a function that runs `callback` in the lane of the request being served now.
   * @internal
   */
  inCurrentLane<Args extends unknown[]>(callback: (...args: Args) => void): (...args: Args) => void {
    return this.lanes?.context.bind(callback) ?? callback;
  }

  /** @internal */
  onApplicationShutdown(): void {
    this.laneMonitor.onApplicationShutdown();
  }

  /**
   * Returns the instances that a call with these options could go to, which include those in its lane.
   * @internal
   */
  instancesOf(service: string, options?: CallOptions): readonly ServiceInstance[] {
    const ordinary = this.discovery?.getInstances(service) ?? [];
    const lane = this.lanes?.context.laneOf(options);
    return lane ? [...ordinary, ...this.lanes!.instancesOf(service, lane)] : ordinary;
  }
}
