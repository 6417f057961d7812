import { abortAfter, type Clock, followSignal, untilAborted } from '#common';
import type { ServiceInstance } from '#eureka-client';
import { printable } from '#protocol';
import {
  type AttemptAnswer,
  type AttemptOutcome,
  isSuccessStatus,
  type LoadBalancer,
} from '../choosing/load-balancer.js';
import type { BalancingMetrics } from '../policy/balancing-metrics.js';
import { basePathOf, type ServicePolicy } from '../policy/service-policy.js';
import type { AttemptMonitor, Monitored } from './attempt-monitor.js';
import type { OutgoingAttempt } from './attempt-hook.js';
import type { CallTrace } from './call-trace.js';
import type { Blame, Call, CallSetup } from './call.js';
import { failedToConnect } from './connection-errors.js';
import type { ResponseTimes } from './response-times.js';
import type { RetryBudget } from './retry-budget.js';

/** `wasDown` says that it was ended because the registry lists its instance as `DOWN`. */
export type Ending<T> =
  | { readonly result: T; readonly answer: AttemptAnswer | undefined }
  | { readonly error: unknown; readonly blame: Blame; readonly wasDown?: boolean };

/** What all calls to one service share. */
export interface ServiceState {
  readonly policy: ServicePolicy;
  readonly budget: RetryBudget;
  readonly times: ResponseTimes;
  readonly balancer: LoadBalancer;
  readonly monitor: AttemptMonitor;
  readonly metrics: BalancingMetrics;
  readonly clock: Clock;
  readonly setup: CallSetup | undefined;
}

/** What the attempts of one call share. */
export interface Job<T> {
  readonly service: string;
  readonly call: Call<T>;
  readonly state: ServiceState;
  readonly trace: CallTrace | undefined;
}

/** One request to one instance. */
export class Attempt<T> implements Monitored {
  readonly service: string;
  readonly times: ResponseTimes;
  elapsedMs: number = 0;
  private readonly controller = new AbortController();
  private stoppedBy: 'timeout' | 'down' | 'rival' | undefined;

  constructor(
    private readonly job: Job<T>,
    readonly instance: ServiceInstance,
    readonly onOverdue: Monitored['onOverdue'] = undefined,
  ) {
    this.service = job.service;
    this.times = job.state.times;
  }

  async run(): Promise<Ending<T>> {
    const { service, instance, controller } = this;
    const { call, state } = this.job;
    const { balancer, monitor, metrics, clock, policy } = state;
    if (call.signal) followSignal(call.signal, controller);
    let changed: OutgoingAttempt | undefined;
    if (state.setup?.hook && call.outgoing) {
      try {
        changed = { service, instance, ...call.outgoing() };
        await untilAborted(Promise.resolve(state.setup.hook.beforeAttempt(changed)), controller.signal);
      } catch (error) {
        return { error, blame: 'caller' };
      }
    }
    const timer = this.startDeadline();
    const report = balancer.track(service, instance);
    const startedAt = clock.monotonicMs();
    monitor.add(this);
    let ending: Ending<T>;
    try {
      const result = await call.send(instance, controller.signal, {
        basePath: basePathOf(policy, instance),
        changed,
      });
      ending = { result, answer: this.answerOf(result) };
    } catch (error) {
      ending = this.failure(error);
    }
    // The limit ends with the attempt, so that it does not cut off a body that is read later.
    clearTimeout(timer);
    this.elapsedMs = clock.monotonicMs() - startedAt;
    monitor.remove(this, 'result' in ending);
    const outcome = this.outcomeOf(ending);
    report(outcome, 'result' in ending ? ending.answer : undefined);
    if ('result' in ending && isSuccessStatus(ending.answer?.status)) this.times.record(this.elapsedMs);
    else if ('blame' in ending && ending.blame === 'unsent') monitor.refused(instance);
    if (this.stoppedBy !== 'rival')
      this.trace(outcome, 'result' in ending ? ending.answer?.status : undefined);
    const stats = metrics.of(service);
    stats.attemptSeconds += this.elapsedMs / 1000;
    if (outcome === 'failed') stats.failedAttempts++;
    return ending;
  }

  onDown(): void {
    this.stop(
      'down',
      'stopped answering, and the registry lists it as DOWN. It may have received the request',
    );
  }

  /** Another attempt has answered. */
  cancel(): void {
    // Its own end comes after that of the call's span.
    this.trace('abandoned');
    this.stop('rival', 'was slower than another instance');
  }

  private trace(outcome: AttemptOutcome, status?: number): void {
    const { job, instance } = this;
    job.trace?.attempted(instance, job.call.portOf?.(instance) ?? instance.port, outcome, status);
  }

  private stop(by: NonNullable<typeof this.stoppedBy>, what: string): void {
    const { serviceId, uri } = this.instance;
    this.stoppedBy ??= by;
    this.controller.abort(new DOMException(printable(`${serviceId} at ${uri} ${what}`), 'TimeoutError'));
  }

  private startDeadline(): NodeJS.Timeout | undefined {
    const { attemptTimeoutMs: ms } = this.job.state.policy;
    if (ms <= 0) return undefined;
    return abortAfter(ms, { abort: () => this.stop('timeout', `did not answer within ${ms} ms`) });
  }

  private answerOf(result: T): AttemptAnswer | undefined {
    const status = this.job.call.statusOf?.(result);
    if (status !== 429 && status !== 503) return status === undefined ? undefined : { status };
    const text = this.job.call.retryAfterOf?.(result)?.trim() ?? '';
    const waitMs = /^\d+$/.test(text)
      ? Number(text) * 1000
      : Date.parse(text) - this.job.state.clock.wallMs();
    return { status, retryAfterMs: waitMs > 0 ? waitMs : undefined };
  }

  private failure(error: unknown): Ending<T> {
    const {
      job: { call },
      stoppedBy,
    } = this;
    if (call.signal?.aborted || stoppedBy === 'rival') return { error, blame: 'caller' };
    if (stoppedBy)
      return { error: this.controller.signal.reason, blame: 'instance', wasDown: stoppedBy === 'down' };
    return { error, blame: call.blame?.(error) ?? (failedToConnect(error) ? 'unsent' : 'instance') };
  }

  private outcomeOf(ending: Ending<T>): AttemptOutcome {
    if ('result' in ending) return (ending.answer?.status ?? 0) >= 500 ? 'failed' : 'succeeded';
    const hasTimedOut = (this.job.call.signal?.reason as Error | undefined)?.name === 'TimeoutError';
    return ending.blame !== 'caller' || hasTimedOut ? 'failed' : 'abandoned';
  }
}
