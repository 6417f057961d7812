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
import { type Ending, isFailure, isInstanceReachable, isRepeatable, isUnsent, statusOf } from './ending.js';
import { explained } from './explanation.js';
import type { RetryPolicy } from '../policy/service-policy.js';
import type { ServiceState } from './service-state.js';

/**
 * How often a call that waits for its service to have an instance (gRPC's `waitForReady`) asks the load balancer again.
 */
const READY_CHECK_MS = 100;
/**
 * The longest pause before a call with gRPC's `waitForReady` tries all instances again after they have refused it. The
 * pause grows to this value because every attempt runs the app's hooks, which may be costly.
 */
const MAX_READY_PAUSE_MS = 1000;

/**
 * One call to a service, over as many of its instances as it takes. It makes the attempts, enforces the deadline,
 * decides on retries and backups, and builds the error if the call fails.
 */
export class ServiceCall<T> implements AttemptOwner<T> {
  /** The lane that the call is in. Only the subclass `LaneCall` has one. */
  readonly lane: string | undefined;
  private readonly retry: RetryPolicy;
  protected attempts: Attempt<T>[] = [];
  private choice: ChoiceOptions = {};
  private deadline: NodeJS.Timeout | undefined;
  /** The timeout error of the call. It is `undefined` until the deadline has passed. */
  private timeoutError: Error | undefined;
  /**
   * Aborts the waits outside an attempt, such as the pause before a retry, when the call is cancelled or times out. It
   * is created on first use, because most calls never wait.
   */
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
      if (state.setup?.isAwaitingFirstFetch)
        await untilAborted(state.setup.firstFetch(), this.waitingSignal());
      checkCallOptions(call);
      this.throwIfEnded();
      this.choice = choiceFor(call, state.policy);
      const first = call.waitsForReady ? await this.whenListed() : this.pick(this.choice);
      // An event gets no answer, so it cannot show whether the service works. It bypasses the circuit breaker.
      const reportToBreaker = call.kind === 'event' ? undefined : state.breaker?.admit();
      state.metrics.of(service).calls++;
      state.budget.recordCall(state.clock.monotonicMs());
      const ending = await this.attemptFrom(first);
      if (ending.cause !== 'caller') reportToBreaker?.(isFailure(ending));
      if (ending.cause === 'answered') return ending.result;
      const isCallersOwn = ending.cause === 'caller' || call.signal?.aborted;
      throw call.listsAttemptsInError && !isCallersOwn
        ? explained(ending.error, service, this.attempts)
        : ending.error;
    } finally {
      clearTimeout(this.deadline);
      clearTimeout(clientDeadline);
    }
  }

  canMoveUnsent(): boolean {
    if (this.timeoutError || !this.hasAttemptLeft(1) || this.call.canRepeat?.() === false) return false;
    return this.chooseUntried() !== undefined;
  }

  canMoveSent(): boolean {
    const mayRepeat = this.mayRepeat({ cause: 'gone', error: undefined });
    return mayRepeat && this.hasAttemptLeft() && this.chooseUntried() !== undefined;
  }

  /**
   * Stops the service's timeout, which would otherwise end every stream that is quiet. A `timeout` option of the call
   * itself still applies.
   */
  streamOpened(): void {
    if (!this.call.timeout) clearTimeout(this.deadline);
  }

  private async attemptFrom(first: ServiceInstance): Promise<Ending<T>> {
    let rounds = 0;
    let instance = first;
    for (;;) {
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
        // A rollback may have come since this instance was chosen, as during the pause or an earlier attempt on it.
        if (this.state.balancer.isHeld?.(this.service, instance))
          instance = this.pick({ ...this.choice, avoid: this.tried() });
      } catch (error) {
        return { cause: error === this.timeoutError ? 'timeout' : 'caller', error };
      }
      // A call that waits for a ready instance forgets its unsent attempts, so that it may try those instances again,
      // until its deadline if it has one.
      if (!next) this.attempts = this.attempts.filter((each) => !each.ending || !isUnsent(each.ending));
      this.state.metrics.of(this.service).retries++;
    }
  }

  protected pick(choice: ChoiceOptions): ServiceInstance {
    return this.state.balancer.choose(this.service, choice);
  }

  protected createAttempt(instance: ServiceInstance): Attempt<T> {
    return new Attempt(this, instance);
  }

  private start(instance: ServiceInstance): Attempt<T> {
    const attempt = this.createAttempt(instance);
    this.attempts.push(attempt);
    return attempt;
  }

  /**
   * Returns the instance for the next attempt, or `undefined` if the call must end. `last` is the instance of the
   * attempt that has just ended.
   */
  protected retryAfter(ending: Ending<T>, last: ServiceInstance): ServiceInstance | undefined {
    if (!this.mayRepeat(ending) || !this.hasAttemptLeft()) return undefined;
    const next = this.instanceAfter(ending, last);
    // A request that was never sent, or went to a machine that is gone, has put no load on the service. So its retry is
    // not limited by the throttle or the budget.
    if (!next || isUnsent(ending) || ending.cause === 'gone') return next;
    // A crash may break more calls than the budget has retries for. These retries are free, since their number is
    // bounded anyway: an instance that is out of rotation gets no new calls.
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
    if (this.choice.affinityKey !== undefined && isInstanceReachable(ending)) return undefined;
    const next = this.choose(this.tried());
    // Once every instance has been tried, `next` is one of them. Trying it again is worthwhile only if the last attempt
    // got no answer, since a new connection may succeed.
    const mayReconnect =
      !mustLeave && ending.cause !== 'answered' && this.attempts.length < this.maxAttempts();
    // An instance that seems frozen may never answer. It is better to return the answer that the call already has, or
    // to reconnect to the last instance.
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

  protected isHedged(): boolean {
    const { call, state, choice } = this;
    const isWanted = call.hedge ?? (state.policy.hedging === true && call.safe === true);
    return isWanted && Boolean(call.idempotent) && choice.affinityKey === undefined;
  }

  /**
   * Waits for the first attempt, and starts a backup on another instance if that attempt takes much longer than usual
   * and a retry is allowed. The backup's answer is used in place of the first attempt's only if its status is below
   * 400, or if the first attempt fails in a way that would be retried.
   */
  private async hedge(first: Attempt<T>): Promise<Ending<T>> {
    let wake = (): void => {};
    first.whileOverdue(() => wake());
    const firstEnded = first.ended.finally(() => wake());
    firstEnded.catch(() => {});
    for (;;) {
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
      if (first.ending) return first.ending;
      const backup = this.startBackup(first);
      if (!backup) continue;
      const ending = await Promise.race([firstEnded, backup.ended]);
      const keepsAnswer = ending.cause === 'answered' && this.standingOf(backup.instance) === 'suspected';
      if (ending === first.ending) {
        // The first attempt has ended before the backup. If it would be retried, the running backup serves as that
        // retry.
        if (keepsAnswer || !this.mayRepeat(ending)) {
          this.dismiss(backup, 'caller');
          return ending;
        }
        this.discard(ending);
        return backup.ended;
      }
      if (ending.cause === 'answered' && statusOf(ending) < 400) {
        this.dismiss(first, 'outrun');
        return ending;
      }
      this.discard(ending);
      if (first.ending || !this.mayRepeat(ending)) return firstEnded;
    }
  }

  private startBackup(first: Attempt<T>): Attempt<T> | undefined {
    if (this.timeoutError || !this.hasAttemptLeft() || this.call.canRepeat?.() === false) return undefined;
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

  protected mayRepeat(ending: Ending<T>): boolean {
    const { call, retry } = this;
    const isIdempotent = Boolean(call.idempotent) || retry.allOperations;
    return isRepeatable(ending, isIdempotent, retry) && !this.timeoutError && call.canRepeat?.() !== false;
  }

  private maxAttempts(): number {
    return (this.retry.onSameInstance + 1) * (this.retry.onNextInstance + 1);
  }

  /**
   * Whether the retry policy allows another attempt. `moreUnsent` is the number of running attempts to count as if they
   * had already ended without being sent.
   */
  protected hasAttemptLeft(moreUnsent: number = 0): boolean {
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

  /**
   * Chooses an instance for a retry, or returns `undefined` if the service has none left. The call then fails with the
   * error of its last attempt, which tells the caller more than `NoInstancesError` would.
   */
  protected choose(avoid: readonly ServiceInstance[]): ServiceInstance | undefined {
    try {
      return this.pick({ ...this.choice, avoid });
    } catch {
      return undefined;
    }
  }

  private async whenListed(): Promise<ServiceInstance> {
    for (;;) {
      try {
        return this.pick(this.choice);
      } catch (error) {
        if (!(error instanceof NoInstancesError) || !this.call.waitsForReady?.()) throw error;
      }
      await this.pause(READY_CHECK_MS);
    }
  }

  private async pause(ms: number): Promise<void> {
    // The generic AbortError of `sleep` is dropped, because `throwIfEnded` throws the real reason for the abort.
    if (ms > 0) await sleep(ms, undefined, { signal: this.waitingSignal() }).catch(() => {});
    this.throwIfEnded();
  }

  private waitingSignal(): AbortSignal {
    if (!this.waiting) {
      this.waiting = new AbortController();
      if (this.timeoutError) this.waiting.abort(this.timeoutError);
      if (this.call.signal) followSignal(this.call.signal, this.waiting);
    }
    return this.waiting.signal;
  }

  private throwIfEnded(): void {
    if (this.call.signal?.aborted) throw this.call.signal.reason;
    if (this.timeoutError) throw this.timeoutError;
  }

  /**
   * Marks the call as timed out. `endsRequests` is false for a limit that the protocol's client enforces by itself,
   * which leaves that client to end the requests in flight with its own error.
   */
  private expire(timeoutMs: number, endsRequests: boolean = true): void {
    const limit = `within the call's timeout of ${timeoutMs} ms`;
    this.timeoutError ??= new DOMException(
      printable(`"${this.service}" did not answer ${limit}`),
      'TimeoutError',
    );
    this.waiting?.abort(this.timeoutError);
    for (const attempt of this.attempts) {
      if (!attempt.hasBegun)
        attempt.stop('timeout', `was not called, as an AttemptHook did not end ${limit}`);
      else if (endsRequests) attempt.stop('timeout', `did not answer ${limit}`);
    }
  }
}
