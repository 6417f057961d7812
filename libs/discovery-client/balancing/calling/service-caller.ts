import { setTimeout as sleep } from 'node:timers/promises';
import { abortAfter, backoffMs, type Clock, followSignal, type Random, untilAborted } from '#common';
import { printable } from '#protocol';
import type { ServiceInstance } from '#eureka-client';
import type { BalancingMetrics } from '../policy/balancing-metrics.js';
import { isSameEndpoint } from '../choosing/endpoint.js';
import type { AttemptOutcome, ChoiceOptions, LoadBalancer } from '../choosing/load-balancer.js';
import {
  PerService,
  type RetryPolicy,
  type ServicePolicies,
  type ServicePolicy,
} from '../policy/service-policy.js';
import type { Blame, Call, FirstFetch } from './call.js';
import { failedToConnect } from './connection-errors.js';
import { RetryBudget } from './retry-budget.js';

type Attempt<T> = { readonly result: T } | { readonly error: unknown; readonly blame: Blame };

/** Runs a call against a service: chooses an instance, reports how it went, and retries where that is safe. */
export class ServiceCaller {
  private readonly services: PerService<{ policy: ServicePolicy; budget: RetryBudget }>;

  constructor(
    private readonly balancer: LoadBalancer,
    policies: ServicePolicies,
    private readonly metrics: BalancingMetrics,
    private readonly clock: Clock,
    private readonly random: Random,
    private readonly firstFetch?: FirstFetch,
  ) {
    this.services = new PerService((service) => {
      const policy = policies.of(service);
      return { policy, budget: new RetryBudget(policy.retry.budgetRatio, policy.retry.budgetMinPerSecond) };
    });
  }

  /** Settles as the last attempt did. Rejects with `NoInstancesError` when there is nothing to try. */
  async call<T>(service: string, call: Call<T>): Promise<T> {
    if (this.firstFetch?.wait) await untilAborted(this.firstFetch.wait(), call.signal);
    call.signal?.throwIfAborted();
    const { policy, budget } = this.services.of(service);
    const hint = policy.hintHeader === undefined ? undefined : call.header?.(policy.hintHeader);
    const choice: ChoiceOptions = { hint, portOf: call.portOf?.bind(call) };
    let instance = this.balancer.choose(service, choice);
    const stats = this.metrics.of(service);
    stats.calls++;
    budget.recordCall(this.clock.monotonicMs());

    const tried: ServiceInstance[] = [];
    const attemptsEach = policy.retry.onSameInstance + 1;
    const maxAttempts = attemptsEach * (policy.retry.onNextInstance + 1);
    for (;;) {
      const attempt = await this.attempt(service, instance, call, policy.attemptTimeoutMs);
      tried.push(instance);
      if (tried.length >= maxAttempts || !mayRetry(attempt, call, policy.retry)) return settle(attempt);

      if (tried.length % attemptsEach === 0) {
        const next = this.chooseAgain(service, { ...choice, avoid: tried });
        // An instance that has answered is not asked again; one whose connection broke gets a new connection.
        if (!next || ('result' in attempt && tried.some((each) => isSameEndpoint(each, next)))) {
          return settle(attempt);
        }
        instance = next;
      }
      // A request that was never sent has put no load on the service, so repeating it is free.
      const isFree = 'blame' in attempt && attempt.blame === 'unsent';
      if (!isFree && !budget.trySpend(this.clock.monotonicMs())) {
        stats.retriesDenied++;
        return settle(attempt);
      }
      if ('result' in attempt) call.discard?.(attempt.result);
      await this.backOff(policy.retry, tried.length, call.signal);
      stats.retries++;
    }
  }

  private async attempt<T>(
    service: string,
    instance: ServiceInstance,
    call: Call<T>,
    timeoutMs: number,
  ): Promise<Attempt<T>> {
    const deadline = timeoutMs > 0 ? startDeadline(instance, timeoutMs, call.signal) : undefined;
    const signal = deadline?.signal ?? call.signal;
    const report = this.balancer.track(service, instance);
    const startedAt = this.clock.monotonicMs();
    let outcome: AttemptOutcome = 'abandoned';
    try {
      const result = await call.send(instance, signal);
      outcome = (call.statusOf?.(result) ?? 0) >= 500 ? 'failed' : 'succeeded';
      return { result };
    } catch (error) {
      if (call.signal?.aborted) {
        if ((call.signal.reason as Error | undefined)?.name === 'TimeoutError') outcome = 'failed';
        return { error, blame: 'caller' };
      }
      if (deadline?.signal.aborted) {
        outcome = 'failed';
        return { error: deadline.signal.reason, blame: 'instance' };
      }
      const blame = call.blame?.(error) ?? (failedToConnect(error) ? 'unsent' : 'instance');
      if (blame !== 'caller') outcome = 'failed';
      return { error, blame };
    } finally {
      clearTimeout(deadline?.timer);
      report(outcome);
      const stats = this.metrics.of(service);
      stats.attemptSeconds += (this.clock.monotonicMs() - startedAt) / 1000;
      if (outcome === 'failed') stats.failedAttempts++;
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

function mayRetry<T>(attempt: Attempt<T>, call: Call<T>, policy: RetryPolicy): boolean {
  if (call.canRepeat?.() === false) return false;
  const idempotent = call.idempotent === true || policy.allOperations;
  if ('result' in attempt)
    return idempotent && policy.statuses.includes(call.statusOf?.(attempt.result) ?? 0);
  return attempt.blame === 'unsent' || (attempt.blame === 'instance' && idempotent);
}

function settle<T>(attempt: Attempt<T>): T {
  if ('result' in attempt) return attempt.result;
  throw attempt.error;
}

/** The timer ends with the attempt, so that it does not cut off a body that is read later. */
function startDeadline(
  instance: ServiceInstance,
  timeoutMs: number,
  outer: AbortSignal | undefined,
): { signal: AbortSignal; timer: NodeJS.Timeout } {
  const controller = new AbortController();
  if (outer) followSignal(outer, controller);
  const message = printable(`${instance.serviceId} at ${instance.uri} did not answer within ${timeoutMs} ms`);
  const timer = abortAfter(timeoutMs, controller, () => new DOMException(message, 'TimeoutError'));
  return { signal: controller.signal, timer };
}
