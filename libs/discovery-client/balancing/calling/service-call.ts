import { setTimeout as sleep } from 'node:timers/promises';
import { abortAfter, backoffMs, followSignal, untilAborted } from '#common';
import type { ServiceInstance } from '#eureka-client';
import { printable } from '#protocol';
import { isSameEndpoint } from '../choosing/endpoint.js';
import type { ChoiceOptions, Standing } from '../choosing/load-balancer.js';
import { NoInstancesError } from '../choosing/no-instances.error.js';
import { Attempt, type AttemptOwner } from './attempt.js';
import { checkCallOptions } from './call-options.js';
import { choiceFor, delayBeforeRetry, retryPolicyFor } from './call-policy.js';
import type { CallTrace } from './call-trace.js';
import type { Call } from './call.js';
import { type Ending, isFailure, isInstanceThere, isRepeatable, isUnsent, statusOf } from './ending.js';
import { explained } from './explanation.js';
import type { RetryPolicy } from '../policy/service-policy.js';
import type { ServiceState } from './service-state.js';

/** How often a call that waits for an instance looks again. */
const READY_CHECK_MS = 100;
/** Each round of refused attempts runs the hooks, so the pause between them grows to this. */
const MAX_READY_PAUSE_MS = 1000;

/** One call by name. It owns the call's attempts and deadline, spends the retry budget, and explains a failure. */
export class ServiceCall<T> implements AttemptOwner<T> {
  private readonly retry: RetryPolicy;
  private attempts: Attempt<T>[] = [];
  private choice: ChoiceOptions = {};
  private deadline: NodeJS.Timeout | undefined;
  /** The call's error, once its deadline has passed. */
  private expiry: Error | undefined;
  /** Ends what the call waits for between its attempts. Most calls wait for nothing, so it is made late. */
  private waiting: AbortController | undefined;

  constructor(
    readonly service: string,
    readonly call: Call<T>,
    readonly state: ServiceState,
    readonly trace: CallTrace | undefined,
  ) {
    this.retry = retryPolicyFor(call, state.policy);
  }

  get hasDeadline(): boolean {
    return this.deadline !== undefined || (this.call.clientTimeout ?? 0) > 0;
  }

  async run(): Promise<T> {
    const { service, call, state } = this;
    const timeoutMs = call.timeout ?? state.policy.timeoutMs ?? 0;
    if (timeoutMs > 0) this.deadline = abortAfter(timeoutMs, { abort: () => this.expire(timeoutMs) });
    const { clientTimeout = 0 } = call;
    const clientDeadline =
      clientTimeout > 0
        ? abortAfter(clientTimeout, { abort: () => this.expire(clientTimeout, false) })
        : undefined;
    try {
      if (state.setup?.firstFetch) await untilAborted(state.setup.firstFetch(), this.waitingSignal());
      checkCallOptions(call);
      this.throwIfEnded();
      this.choice = choiceFor(call, state.policy);
      const first = call.waitsForReady
        ? await this.whenListed()
        : state.balancer.choose(service, this.choice);
      // An event gets no answer, so it can show neither that the service fails nor that it has recovered.
      const reportToBreaker = call.kind === 'event' ? undefined : state.breaker?.admit();
      state.metrics.of(service).calls++;
      state.budget.recordCall(state.clock.monotonicMs());
      const ending = await this.attemptFrom(first);
      if (ending.cause !== 'caller') reportToBreaker?.(isFailure(ending));
      if (ending.cause === 'answered') return ending.result;
      const isCallersOwn = ending.cause === 'caller' || call.signal?.aborted;
      throw call.explains && !isCallersOwn ? explained(ending.error, service, this.attempts) : ending.error;
    } finally {
      clearTimeout(this.deadline);
      clearTimeout(clientDeadline);
    }
  }

  canMoveUnsent(): boolean {
    if (this.expiry || !this.hasAttemptLeft(1) || this.call.canRepeat?.() === false) return false;
    return this.chooseUntried() !== undefined;
  }

  canMoveSent(): boolean {
    const mayRepeat = this.mayRepeat({ cause: 'gone', error: undefined });
    return mayRepeat && this.hasAttemptLeft() && this.chooseUntried() !== undefined;
  }

  /** The service's timeout would end every quiet subscription, so only a call's own still applies. */
  streamOpened(): void {
    if (!this.call.timeout) clearTimeout(this.deadline);
  }

  private async attemptFrom(first: ServiceInstance): Promise<Ending<T>> {
    let rounds = 0;
    for (let instance = first; ; this.state.metrics.of(this.service).retries++) {
      const attempt = this.start(instance);
      const ending = await (this.isHedged() ? this.hedge(attempt) : attempt.ended);
      const next = this.retryAfter(ending, instance);
      if (!next && !(this.call.waitsForReady?.() && isUnsent(ending))) return ending;
      this.discard(ending);
      try {
        await this.pause(
          next
            ? delayBeforeRetry(this.retry, this.attempts.length, this.state.random)
            : backoffMs(rounds++, READY_CHECK_MS, MAX_READY_PAUSE_MS),
        );
        instance = next ?? (await this.whenListed());
      } catch (error) {
        return { cause: error === this.expiry ? 'timeout' : 'caller', error };
      }
      // A call that waits for an instance may try each again, for as long as its deadline allows.
      if (!next) this.attempts = this.attempts.filter((each) => !each.ending || !isUnsent(each.ending));
    }
  }

  private start(instance: ServiceInstance): Attempt<T> {
    const attempt = new Attempt(this, instance);
    this.attempts.push(attempt);
    return attempt;
  }

  /** The instance for the next attempt, if there is to be one. `last` is that of the attempt that has ended. */
  private retryAfter(ending: Ending<T>, last: ServiceInstance): ServiceInstance | undefined {
    if (!this.mayRepeat(ending) || !this.hasAttemptLeft()) return undefined;
    const next = this.instanceAfter(ending, last);
    // A request that was never sent, or went to a machine that is gone, has put no load on the service.
    if (!next || isUnsent(ending) || ending.cause === 'gone') return next;
    // A crash may break more calls than the budget allows retries. An instance that is out of rotation gets no
    // new calls, so these retries are limited to the calls that it had open, and need no budget.
    const hasCrashed =
      ending.cause === 'broken' && this.standingOf(last) !== 'in-rotation' && !isSameEndpoint(last, next);
    if (this.spendOnRetry(last, next, hasCrashed)) return next;
    this.state.metrics.of(this.service).retriesDenied++;
    return undefined;
  }

  private instanceAfter(ending: Ending<T>, last: ServiceInstance): ServiceInstance | undefined {
    const mustLeave =
      ending.cause === 'answered'
        ? ending.answer?.retryAfterMs !== undefined
        : ending.cause === 'gone' || ending.cause === 'no-handshake';
    if (!mustLeave && this.attempts.length % (this.retry.onSameInstance + 1) !== 0) return last;
    if (this.choice.affinityKey !== undefined && isInstanceThere(ending)) return undefined;
    const next = this.choose(this.tried());
    // With every instance tried, only a new connection could change anything.
    const mayReconnect =
      !mustLeave && ending.cause !== 'answered' && this.attempts.length < this.maxAttempts();
    // A suspected instance may never answer, so it is worse than the answer at hand or a new connection.
    if (next && this.standingOf(next) === 'suspected') {
      if (ending.cause === 'answered') return undefined;
      if (ending.cause === 'broken' && mayReconnect && this.standingOf(last) === 'in-rotation') return last;
    }
    return next && (mayReconnect || !this.hasTried(next)) ? next : undefined;
  }

  private standingOf(instance: ServiceInstance): Standing {
    return this.state.balancer.standingOf?.(this.service, instance) ?? 'in-rotation';
  }

  private spendOnRetry(last: ServiceInstance, next: ServiceInstance, isFree: boolean = false): boolean {
    const { throttle, budget, clock } = this.state;
    const now = clock.monotonicMs();
    return (
      throttle.allows(isSameEndpoint(last, next) ? undefined : last, now) && (isFree || budget.trySpend(now))
    );
  }

  private isHedged(): boolean {
    const { call, state, choice } = this;
    const isWanted = call.hedge ?? (state.policy.hedging === true && call.safe === true);
    return isWanted && Boolean(call.idempotent) && choice.affinityKey === undefined;
  }

  /** Gives an overdue attempt a backup. Only a success of the backup beats the first attempt. */
  private async hedge(first: Attempt<T>): Promise<Ending<T>> {
    let wake = (): void => {};
    const onEnd = (): void => wake();
    first.onOverdue = onEnd;
    const firstEnded = first.ended.finally(onEnd);
    firstEnded.catch(() => {});
    for (;;) {
      await new Promise<void>((resolve) => (wake = resolve));
      if (first.ending) return first.ending;
      const backup = this.startBackup(first);
      if (!backup) continue;
      const ending = await Promise.race([firstEnded, backup.ended]);
      const keepsAnswer = ending.cause === 'answered' && this.standingOf(backup.instance) === 'suspected';
      if (ending === first.ending) {
        // The backup serves as the retry, if the first attempt deserves one.
        if (keepsAnswer || !this.mayRepeat(ending)) return (this.dismiss(backup, 'caller'), ending);
        this.discard(ending);
        return backup.ended;
      }
      if (ending.cause === 'answered' && statusOf(ending) < 400)
        return (this.dismiss(first, 'outrun'), ending);
      this.discard(ending);
      if (first.ending || !this.mayRepeat(ending)) return firstEnded;
    }
  }

  private startBackup(first: Attempt<T>): Attempt<T> | undefined {
    if (this.expiry || !this.hasAttemptLeft() || this.call.canRepeat?.() === false) return undefined;
    const instance = this.chooseUntried(this.state.monitor.silentIn(this.service)) ?? this.chooseUntried();
    if (!instance || !this.spendOnRetry(first.instance, instance)) return undefined;
    this.state.metrics.of(this.service).retries++;
    return this.start(instance);
  }

  private dismiss(attempt: Attempt<T>, cause: 'outrun' | 'caller'): void {
    attempt.stop(cause, 'was slower than another instance');
    attempt.ended.then((ending) => this.discard(ending)).catch(() => {});
  }

  private discard(ending: Ending<T>): void {
    if (ending.cause === 'answered') this.call.discard?.(ending.result);
  }

  private mayRepeat(ending: Ending<T>): boolean {
    const { call, retry } = this;
    const isIdempotent = Boolean(call.idempotent) || retry.allOperations;
    return isRepeatable(ending, isIdempotent, retry) && !this.expiry && call.canRepeat?.() !== false;
  }

  private maxAttempts(): number {
    return (this.retry.onSameInstance + 1) * (this.retry.onNextInstance + 1);
  }

  /** `moreUnsent` counts attempts that are about to be given up unsent. */
  private hasAttemptLeft(moreUnsent: number = 0): boolean {
    const unsent = this.attempts.filter(({ ending }) => ending && isUnsent(ending)).length + moreUnsent;
    return this.attempts.length - Math.min(unsent, this.retry.afterUnsent ?? 0) < this.maxAttempts();
  }

  private tried(): ServiceInstance[] {
    return this.attempts.map(({ instance }) => instance);
  }

  private hasTried(instance: ServiceInstance): boolean {
    return this.attempts.some((attempt) => isSameEndpoint(attempt.instance, instance));
  }

  private chooseUntried(alsoAvoid: readonly ServiceInstance[] = []): ServiceInstance | undefined {
    const instance = this.choose([...this.tried(), ...alsoAvoid]);
    return instance && !this.hasTried(instance) ? instance : undefined;
  }

  /** When the service has gone meanwhile, the attempt's own failure says more than `NoInstancesError`. */
  private choose(avoid: readonly ServiceInstance[]): ServiceInstance | undefined {
    try {
      return this.state.balancer.choose(this.service, { ...this.choice, avoid });
    } catch {
      return undefined;
    }
  }

  private async whenListed(): Promise<ServiceInstance> {
    for (;;) {
      try {
        return this.state.balancer.choose(this.service, this.choice);
      } catch (error) {
        if (!(error instanceof NoInstancesError) || !this.call.waitsForReady?.()) throw error;
      }
      await this.pause(READY_CHECK_MS);
    }
  }

  private async pause(ms: number): Promise<void> {
    // An abort is thrown below, with its own reason.
    if (ms > 0) await sleep(ms, undefined, { signal: this.waitingSignal() }).catch(() => {});
    this.throwIfEnded();
  }

  private waitingSignal(): AbortSignal {
    if (!this.waiting) {
      this.waiting = new AbortController();
      if (this.expiry) this.waiting.abort(this.expiry);
      if (this.call.signal) followSignal(this.call.signal, this.waiting);
    }
    return this.waiting.signal;
  }

  private throwIfEnded(): void {
    if (this.call.signal?.aborted) throw this.call.signal.reason;
    if (this.expiry) throw this.expiry;
  }

  private expire(timeoutMs: number, endsRequests: boolean = true): void {
    const limit = `within the call's timeout of ${timeoutMs} ms`;
    this.expiry ??= new DOMException(printable(`"${this.service}" did not answer ${limit}`), 'TimeoutError');
    this.waiting?.abort(this.expiry);
    for (const attempt of this.attempts) {
      if (!attempt.hasBegun)
        attempt.stop('timeout', `was not called, as an AttemptHook did not end ${limit}`);
      else if (endsRequests) attempt.stop('timeout', `did not answer ${limit}`);
    }
  }
}
