import type { Clock, Random } from '#common';
import type { LoadBalancer } from '../choosing/load-balancer.js';
import type { LaneContext } from '../lanes/lane-context.js';
import type { BalancingMetrics } from '../policy/balancing-metrics.js';
import type { ServicePolicy } from '../policy/service-policy.js';
import type { ResponseTimes } from '../watching/response-times.js';
import type { AttemptMonitor } from './attempt-monitor.js';
import type { CallSetup } from './call-setup.js';
import type { CircuitBreaker } from './circuit-breaker.js';
import type { RetryBudget } from './retry-budget.js';
import type { RetryThrottle } from './retry-throttle.js';

/** The policy, the retry limits and the collaborators that all calls to one service share. */
export interface ServiceState {
  readonly policy: ServicePolicy;
  readonly budget: RetryBudget;
  readonly throttle: RetryThrottle;
  readonly breaker: CircuitBreaker | undefined;
  readonly times: ResponseTimes;
  readonly balancer: LoadBalancer;
  readonly monitor: AttemptMonitor;
  readonly metrics: BalancingMetrics;
  readonly clock: Clock;
  readonly random: Random;
  readonly setup: CallSetup | undefined;
  readonly laneContext?: LaneContext;
}
