import { abortAfter, type Clock, followSignal } from '#common';
import type { ServiceInstance } from '#eureka-client';
import { printable } from '#protocol';
import {
  type AttemptAnswer,
  type AttemptOutcome,
  isSuccessStatus,
  type LoadBalancer,
} from '../choosing/load-balancer.js';
import type { BalancingMetrics } from '../policy/balancing-metrics.js';
import type { ServicePolicy } from '../policy/service-policy.js';
import type { AttemptMonitor, Monitored } from './attempt-monitor.js';
import type { Blame, Call } from './call.js';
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
}

/** One request to one instance. */
export class Attempt<T> implements Monitored {
  readonly times: ResponseTimes;
  elapsedMs: number = 0;
  private readonly controller = new AbortController();
  private stoppedBy: 'timeout' | 'down' | 'rival' | undefined;

  constructor(
    readonly service: string,
    readonly instance: ServiceInstance,
    private readonly call: Call<T>,
    private readonly state: ServiceState,
    readonly onOverdue: Monitored['onOverdue'] = undefined,
  ) {
    this.times = state.times;
  }

  /** Never rejects. */
  async run(): Promise<Ending<T>> {
    const { service, instance, call, controller } = this;
    const { balancer, monitor, metrics, clock } = this.state;
    if (call.signal) followSignal(call.signal, controller);
    const timer = this.startDeadline();
    const report = balancer.track(service, instance);
    const startedAt = clock.monotonicMs();
    monitor.add(this);
    let ending: Ending<T>;
    try {
      const result = await call.send(instance, controller.signal);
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
    this.stop('rival', 'was slower than another instance');
  }

  private stop(by: NonNullable<typeof this.stoppedBy>, what: string): void {
    const { serviceId, uri } = this.instance;
    this.stoppedBy ??= by;
    this.controller.abort(new DOMException(printable(`${serviceId} at ${uri} ${what}`), 'TimeoutError'));
  }

  private startDeadline(): NodeJS.Timeout | undefined {
    const { attemptTimeoutMs: ms } = this.state.policy;
    if (ms <= 0) return undefined;
    return abortAfter(ms, { abort: () => this.stop('timeout', `did not answer within ${ms} ms`) });
  }

  private answerOf(result: T): AttemptAnswer | undefined {
    const status = this.call.statusOf?.(result);
    if (status !== 429 && status !== 503) return status === undefined ? undefined : { status };
    const text = this.call.retryAfterOf?.(result)?.trim() ?? '';
    const waitMs = /^\d+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - this.state.clock.wallMs();
    return { status, retryAfterMs: waitMs > 0 ? waitMs : undefined };
  }

  private failure(error: unknown): Ending<T> {
    const { call, stoppedBy } = this;
    if (call.signal?.aborted || stoppedBy === 'rival') return { error, blame: 'caller' };
    if (stoppedBy)
      return { error: this.controller.signal.reason, blame: 'instance', wasDown: stoppedBy === 'down' };
    return { error, blame: call.blame?.(error) ?? (failedToConnect(error) ? 'unsent' : 'instance') };
  }

  private outcomeOf(ending: Ending<T>): AttemptOutcome {
    if ('result' in ending) return (ending.answer?.status ?? 0) >= 500 ? 'failed' : 'succeeded';
    const hasTimedOut = (this.call.signal?.reason as Error | undefined)?.name === 'TimeoutError';
    return ending.blame !== 'caller' || hasTimedOut ? 'failed' : 'abandoned';
  }
}
