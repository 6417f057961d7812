import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs, type Clock, type Random, untilAborted } from '#common';
import type { ServiceInstance } from '#eureka-client';
import type { BalancingMetrics } from '../policy/balancing-metrics.js';
import { isSameEndpoint } from '../choosing/endpoint.js';
import type { ChoiceOptions, LoadBalancer } from '../choosing/load-balancer.js';
import { PerService, type RetryPolicy, type ServicePolicies } from '../policy/service-policy.js';
import { AttemptMonitor } from './attempt-monitor.js';
import { Attempt, type Ending, type ServiceState } from './attempt.js';
import type { Call, CallSetup } from './call.js';
import { type CallTrace, traced } from './call-trace.js';
import { hedged } from './hedging.js';
import { ResponseTimes } from './response-times.js';
import { RetryBudget } from './retry-budget.js';

/** Runs a call against a service: chooses an instance, reports how it went, and retries where that is safe. */
export class ServiceCaller {
  private readonly services: PerService<ServiceState>;

  constructor(
    private readonly balancer: LoadBalancer,
    policies: ServicePolicies,
    private readonly metrics: BalancingMetrics,
    private readonly clock: Clock,
    private readonly random: Random,
    private readonly setup?: CallSetup,
    monitor: AttemptMonitor = new AttemptMonitor(balancer, clock),
  ) {
    this.services = new PerService((service) => {
      const policy = policies.of(service);
      const budget = new RetryBudget(policy.retry.budgetRatio, policy.retry.budgetMinPerSecond);
      return { policy, budget, times: new ResponseTimes(), balancer, monitor, metrics, clock, setup };
    });
  }

  /** Settles as the last attempt did. Rejects with `NoInstancesError` when there is nothing to try. */
  call<T>(service: string, call: Call<T>): Promise<T> {
    return traced(service, (trace) => this.run(service, call, trace));
  }

  private async run<T>(service: string, call: Call<T>, trace: CallTrace | undefined): Promise<T> {
    if (this.setup?.firstFetch) await untilAborted(this.setup.firstFetch(), call.signal);
    call.signal?.throwIfAborted();
    const state = this.services.of(service);
    const { policy, budget } = state;
    const hint = policy.hintHeader === undefined ? undefined : call.header?.(policy.hintHeader);
    const choice: ChoiceOptions = { hint, affinityKey: call.affinityKey, portOf: call.portOf?.bind(call) };
    let instance = this.balancer.choose(service, choice);
    const stats = this.metrics.of(service);
    stats.calls++;
    budget.recordCall(this.clock.monotonicMs());

    const tried: ServiceInstance[] = [];
    const attemptsEach = policy.retry.onSameInstance + 1;
    const maxAttempts = attemptsEach * (policy.retry.onNextInstance + 1);
    let unsent = 0;
    const hasAttemptLeft = (): boolean =>
      tried.length - Math.min(unsent, policy.retry.afterUnsent ?? 0) < maxAttempts;
    const chooseBackup = (stalled: readonly ServiceInstance[]): ServiceInstance | undefined => {
      if (policy.retry.onNextInstance === 0 || !hasAttemptLeft() || call.canRepeat?.() === false)
        return undefined;
      const avoid = [...tried, ...stalled];
      const backup = this.chooseAgain(service, { ...choice, avoid });
      if (!backup || isAmong(avoid, backup) || !budget.trySpend(this.clock.monotonicMs())) return undefined;
      tried.push(backup);
      stats.retries++;
      return backup;
    };
    const job = { service, call, state, trace };
    for (;;) {
      tried.push(instance);
      const ending = await (call.safe && call.idempotent && call.affinityKey === undefined
        ? hedged(job, instance, chooseBackup)
        : new Attempt(job, instance).run());
      const isUnsent = 'blame' in ending && ending.blame === 'unsent';
      if (isUnsent) unsent++;
      if (!hasAttemptLeft() || !mayRetry(ending, call, policy.retry)) return settle(ending);
      // An instance that is down, or has asked for a pause, is not asked again.
      const mustMove = 'result' in ending ? ending.answer?.retryAfterMs : ending.wasDown;
      if (mustMove || tried.length % attemptsEach === 0) {
        const next = this.chooseAgain(service, { ...choice, avoid: tried });
        // Nor is one that has answered. One whose connection broke gets a new connection.
        const mayRepeat = !('result' in ending) && tried.length < maxAttempts;
        if (!next || (!mayRepeat && isAmong(tried, next))) return settle(ending);
        instance = next;
      }
      // A request that was never sent, or went to a dead instance, has put no load on the service.
      const isFree = isUnsent || ('blame' in ending && ending.wasDown);
      if (!isFree && !budget.trySpend(this.clock.monotonicMs())) {
        stats.retriesDenied++;
        return settle(ending);
      }
      if ('result' in ending) call.discard?.(ending.result);
      await this.backOff(policy.retry, tried.length, call.signal);
      stats.retries++;
    }
  }

  /** When the service has gone meanwhile, the attempt's own failure says more than `NoInstancesError`. */
  private chooseAgain(service: string, choice: ChoiceOptions): ServiceInstance | undefined {
    try {
      return this.balancer.choose(service, choice);
    } catch {
      return undefined;
    }
  }

  private async backOff(
    { backoff }: RetryPolicy,
    attempts: number,
    signal: AbortSignal | undefined,
  ): Promise<void> {
    if (backoff) {
      const firstMs = backoff.minMs * (1 + backoff.jitter * (2 * this.random() - 1));
      const delayMs = Math.max(
        backoffMs(attempts - 1, firstMs, backoff.maxMs),
        Math.min(backoff.minMs, backoff.maxMs),
      );
      // An abort is thrown below, with the caller's own reason.
      await sleep(delayMs, undefined, { signal }).catch(() => {});
    }
    signal?.throwIfAborted();
  }
}

function isAmong(instances: readonly ServiceInstance[], instance: ServiceInstance): boolean {
  return instances.some((other) => isSameEndpoint(other, instance));
}

function mayRetry<T>(ending: Ending<T>, call: Call<T>, policy: RetryPolicy): boolean {
  if (call.canRepeat?.() === false) return false;
  const idempotent = call.idempotent === true || policy.allOperations;
  if ('result' in ending) return idempotent && policy.statuses.includes(ending.answer?.status ?? 0);
  return ending.blame === 'unsent' || (ending.blame === 'instance' && idempotent);
}

function settle<T>(ending: Ending<T>): T {
  if ('result' in ending) return ending.result;
  throw ending.error;
}
