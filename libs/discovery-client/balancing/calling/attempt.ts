import { abortAfter, followSignal, untilAborted, withoutHostBaggage } from '#common';
import type { ServiceInstance } from '#eureka-client';
import { printable, withoutLane } from '#protocol';
import { type AttemptAnswer, type AttemptOutcome, isSuccessStatus } from '../choosing/load-balancer.js';
import { closeAfterAnswer, writeLane } from '../lanes/outgoing-headers.js';
import { basePathOf } from '../policy/service-policy.js';
import type { Watched } from '../watching/instance-watch.js';
import type { Peer } from '../watching/tcp-probe.js';
import type { OutgoingAttempt } from './attempt-hook.js';
import { groupLabelOf, resultOf } from './attempt-labels.js';
import type { CallTrace } from './call-trace.js';
import type { Call, ConnectionObserver } from './call.js';
import { isPortClosed, failedToConnect, isTimeout, UnreachableError } from './connection-errors.js';
import {
  type Cause,
  type Ending,
  isFailure,
  isTimeLimit,
  isUnsent,
  type NoAnswer,
  statusOf,
} from './ending.js';
import type { ServiceState } from './service-state.js';

/**
 * How long an attempt waits for its TCP or TLS handshake before the call moves on, if it may still retry and has an
 * untried instance. It leaves time for TCP to send a lost packet again, which it does after one second.
 */
const SLOW_HANDSHAKE_MS = 2000;

/** Translates an adapter's verdict on an error (a `Blame`) into the cause of the attempt's ending. */
const CAUSES = {
  unsent: 'refused',
  instance: 'broken',
  unreadable: 'unreadable',
  timeout: 'timeout',
  caller: 'caller',
} as const;

/** What an attempt needs of the call that it belongs to. */
export interface AttemptOwner<T> {
  readonly service: string;
  readonly call: Call<T>;
  readonly state: ServiceState;
  readonly trace: CallTrace | undefined;
  readonly lane: string | undefined;
  readonly hasDeadline: boolean;
  /** Whether an attempt that is given up before it was sent would be followed by one on another instance. */
  canMoveUnsent(): boolean;
  /** Whether an attempt that is given up after it was sent would be repeated on another instance. */
  canMoveSent(): boolean;
  /** Tells the call that it is a stream whose connection is now open, so that it stops the service's timeout. */
  streamOpened(): void;
}

/**
 * One try of a call on one instance. It runs the hooks, sends the request, records the result in the statistics and
 * resolves `ended`. The call that owns it decides whether another attempt follows.
 */
export class Attempt<T> implements Watched, ConnectionObserver {
  readonly ended: Promise<Ending<T>>;
  /** How the attempt has ended, or `undefined` while it is running. */
  ending: Ending<T> | undefined;
  /** Whether the request has been handed to the protocol's client. It is false while the hooks run. */
  hasBegun: boolean = false;
  isConnecting: boolean = false;
  peer: Peer | undefined;
  private overdueListener: (() => void) | undefined;
  private readonly controller = new AbortController();
  private stoppedBy: Cause | undefined;
  private timer: NodeJS.Timeout | undefined;
  private isOpenStream = false;
  private isAnswering = false;
  private isOnOldConnection = false;

  constructor(
    private readonly owner: AttemptOwner<T>,
    readonly instance: ServiceInstance,
  ) {
    this.ended = this.run();
  }

  get port(): number {
    return this.owner.call.portOf?.(this.instance) ?? this.instance.port;
  }

  get expectsAnswer(): boolean {
    return this.owner.call.kind === undefined;
  }

  connecting(): void {
    this.isConnecting = true;
  }

  connected(peer: Peer | undefined): void {
    this.isConnecting = false;
    // The addresses are copied, because `peer` may be a socket, which forgets them when it closes.
    this.peer = peer && {
      remoteAddress: peer.remoteAddress,
      remotePort: peer.remotePort,
      localAddress: peer.localAddress,
    };
    this.isOnOldConnection = (peer?.bytesRead ?? 0) > 0;
    if (this.owner.call.kind !== 'stream') return;
    this.isOpenStream = true;
    clearTimeout(this.timer);
    this.owner.streamOpened();
  }

  answering(): void {
    this.isAnswering = true;
    this.overdueListener = undefined;
  }

  /**
   * Calls `listener` repeatedly while the attempt is taking much longer than the service usually does, until its answer
   * begins.
   */
  whileOverdue(listener: () => void): void {
    this.overdueListener = listener;
  }

  onOverdue(): void {
    this.overdueListener?.();
  }

  onHandshakePending(waitedMs: number): void {
    const isPastLimit = waitedMs >= (this.owner.call.maxHandshakeMs ?? Infinity) && !this.owner.hasDeadline;
    if (isPastLimit || (waitedMs >= SLOW_HANDSHAKE_MS && this.owner.canMoveUnsent()))
      this.stop('no-handshake', 'did not complete a handshake in time');
  }

  onMachineSilent(isGone: boolean): void {
    if (isGone || this.owner.canMoveSent())
      this.stop('gone', 'is gone: its machine answers nothing. It may have received the request');
  }

  /**
   * Aborts the attempt with an error whose message is the service and the instance's address, followed by
   * `description`. A time limit does not abort an attempt whose answer has begun.
   */
  stop(cause: Cause, description: string): void {
    if (this.ending || this.stoppedBy || (isTimeLimit(cause) && this.isAnswering)) return;
    this.stoppedBy = cause;
    // The abandoned attempt is traced here, because by the time it settles, the call's span will have ended.
    if (cause === 'outrun' || cause === 'caller') this.trace('abandoned');
    const { serviceId, uri } = this.instance;
    const message = printable(
      `${withoutLane(serviceId)} at ${uri.replace(/\d+$/, `${this.port}`)} ${description}`,
    );
    const isUnreachable = cause === 'gone' || cause === 'no-handshake';
    this.controller.abort(
      isUnreachable ? new UnreachableError(message) : new DOMException(message, 'TimeoutError'),
    );
  }

  private async run(): Promise<Ending<T>> {
    const { instance, controller } = this;
    const { service, call, state, lane } = this.owner;
    const { balancer, monitor, clock, policy, setup, laneContext } = state;
    const setsLane = lane !== undefined || call.lane === '' || laneContext?.followsLanes === true;
    if (call.signal) followSignal(call.signal, controller);
    let changed: OutgoingAttempt | undefined;
    let hasAllBaggage: boolean;
    try {
      if ((setsLane || setup?.hooks.length) && call.outgoing)
        changed = await this.runHooks({ service, instance, ...call.outgoing() });
      hasAllBaggage = setsLane && writeLane(changed?.headers, lane);
      if (laneContext?.ownLane && changed?.protocol === 'http') closeAfterAnswer(changed.headers);
      controller.signal.throwIfAborted();
    } catch (error) {
      this.ending = { cause: 'caller', error };
      return this.ending;
    }
    this.hasBegun = true;
    if (call.timeout !== 0) this.startTimer(policy.attemptTimeoutMs);
    const report = balancer.track(service, instance, this.expectsAnswer);
    const startedAt = clock.monotonicMs();
    const watch = monitor.add(service, this, state.times);
    let ending: Ending<T>;
    try {
      const prepared = { basePath: basePathOf(policy, instance), changed, lane, setsLane, connection: this };
      // OpenTelemetry's instrumentation would replace a header that already has its baggage, or send a second one.
      const result = await (hasAllBaggage
        ? withoutHostBaggage(() => call.send(instance, controller.signal, prepared))
        : call.send(instance, controller.signal, prepared));
      ending = { cause: 'answered', result, answer: this.answerOf(result) };
    } catch (error) {
      ending = this.failure(error);
      if (isTimeLimit(ending.cause) && this.isWaitingForCaller()) ending = { ...ending, cause: 'caller' };
    } finally {
      // The attempt timeout is cleared here, so that it does not cut off a body that the caller reads later.
      clearTimeout(this.timer);
      watch.remove(this);
    }
    // An event counts as delivered once it is written to the socket. That succeeds even if the instance is frozen, so
    // it is not counted as an answer.
    const isAnswer = ending.cause === 'answered' && call.kind !== 'event';
    const outcome = isFailure(ending) ? 'failed' : isAnswer ? 'succeeded' : 'abandoned';
    if (isAnswer) watch.answered();
    else if (isUnsent(ending)) watch.refused(ending.cause === 'refused' && isPortClosed(ending.error));
    else watch.unanswered(this.peer);
    report(outcome, ending.cause === 'answered' ? ending.answer : undefined);
    this.record(ending, outcome, startedAt);
    this.ending = ending;
    return ending;
  }

  private async runHooks(outgoing: OutgoingAttempt): Promise<OutgoingAttempt> {
    for (const hook of this.owner.state.setup?.hooks ?? [])
      await untilAborted(Promise.resolve(hook.beforeAttempt(outgoing)), this.controller.signal);
    return outgoing;
  }

  private startTimer(ms: number): void {
    if (ms <= 0) return;
    const abort = (): void =>
      this.stop(this.isConnecting ? 'no-handshake' : 'attempt-timeout', `did not answer within ${ms} ms`);
    this.timer = abortAfter(ms, { abort });
  }

  private answerOf(result: T): AttemptAnswer | undefined {
    const { call, state } = this.owner;
    const status = call.statusOf?.(result);
    if (status === undefined) return undefined;
    const answer = call.statusNameOf ? { status, statusName: call.statusNameOf(result) } : { status };
    if (status !== 429 && status !== 503) return answer;
    const text = call.retryAfterOf?.(result)?.trim() ?? '';
    const waitMs = /^\d+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - state.clock.wallMs();
    return { ...answer, retryAfterMs: waitMs > 0 ? waitMs : undefined };
  }

  /**
   * Whether the attempt is connected and the caller is still supplying the request's body. A timeout that passes in
   * that state is not the instance's fault.
   */
  private isWaitingForCaller(): boolean {
    return !this.isConnecting && this.owner.call.isUploading?.() === true;
  }

  private failure(error: unknown): NoAnswer {
    const { call } = this.owner;
    if (call.signal?.aborted) {
      // A stream may have nothing to send, so a deadline that passes while it is open is not the instance's fault.
      const isLate = isTimeout(call.signal.reason) && !this.isOpenStream;
      return { cause: isLate ? 'timeout' : 'caller', error };
    }
    if (this.stoppedBy) return { cause: this.stoppedBy, error: this.controller.signal.reason };
    const blame = call.blame?.(error) ?? (failedToConnect(error) ? 'unsent' : 'instance');
    return { cause: blame === 'instance' && this.isConnecting ? 'refused' : CAUSES[blame], error };
  }

  private record(ending: Ending<T>, outcome: AttemptOutcome, startedAt: number): void {
    const { service, state } = this.owner;
    const now = state.clock.monotonicMs();
    const figures = state.metrics.of(service);
    const seconds = (now - startedAt) / 1000;
    figures.attemptSeconds += seconds;
    state.metrics.attempts.record(
      service,
      groupLabelOf(this.instance, this.owner.lane),
      resultOf(ending),
      seconds,
      now,
    );
    if (outcome === 'failed') figures.failedAttempts++;
    // A server may close a kept-alive connection just as it is used again. That does not mean that the service is
    // failing, so it does not count towards stopping its retries.
    const wasStale = ending.cause === 'broken' && this.isOnOldConnection;
    if (outcome !== 'abandoned' && !wasStale) state.throttle.record(this.instance, ending, startedAt, now);
    if (ending.cause === 'answered' && this.expectsAnswer && isSuccessStatus(statusOf(ending)))
      state.times.record(now - startedAt);
    if (ending.cause === 'answered') this.trace(outcome === 'failed' ? outcome : 'succeeded', ending.answer);
    else if (this.stoppedBy !== 'outrun' && this.stoppedBy !== 'caller') this.trace(outcome);
  }

  private trace(outcome: AttemptOutcome, answer?: AttemptAnswer): void {
    this.owner.trace?.attempted(this.instance, this.port, outcome, answer?.status);
  }
}
