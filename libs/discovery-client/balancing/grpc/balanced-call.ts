import {
  type CallCredentials,
  type ChannelInterface,
  type InterceptingListener,
  Metadata,
  propagate,
  status,
  type StatusObject,
} from '@grpc/grpc-js';
import { timerDelay } from '#common';
import type { ServiceInstance } from '#eureka-client';
import type { ChannelCall } from '../../internals/grpc-js.js';
import type { CallOptions } from '../calling/call-options.js';
import type { AdapterCall, PreparedAttempt } from '../calling/call.js';
import type { InstanceConnections } from '../calling/instance-connections.js';
import { ReplayLog } from '../calling/replay-log.js';
import type { ServiceCaller } from '../calling/service-caller.js';
import { GrpcAttempt, LocalStatusError, type Message, type MethodTraits } from './grpc-attempt.js';
import type { GrpcConnection } from './grpc-connection.js';
import { attemptMetadata, textHeadersOf } from './grpc-metadata.js';
import type { BalancedGrpcOptions } from './grpc-options.js';
import { httpStatusOf, statusFor } from './grpc-status.js';

/**
 * How long a call with no deadline waits for a handshake, if it cannot move to another instance. It is the connect
 * timeout of gRPC's specification. grpc-js has no such limit, and would hold the call for ever.
 */
const MAX_HANDSHAKE_MS = 20_000;

export type CallArguments = Parameters<ChannelInterface['createCall']>;

/** What the calls of one channel share. */
export interface CallParts {
  readonly options: BalancedGrpcOptions;
  readonly caller: ServiceCaller;
  readonly connections: InstanceConnections<GrpcConnection>;
  /** Aborts when the app closes the channel. */
  readonly closed: AbortSignal;
  /** Is called when a call has got its answer from an instance, or has failed, and so will make no further attempt. */
  onSettled(): void;
}

/**
 * Stands in for the call object that a grpc-js channel returns. It runs one real call for each attempt, and keeps the
 * request's messages until an instance answers, so that they can be sent again to another instance.
 */
export class BalancedCall implements ChannelCall {
  private readonly log = new ReplayLog<Message>();
  private readonly aborting = new AbortController();
  private readonly deadline: number;
  private credentials: CallCredentials | undefined;
  private latest: GrpcAttempt | undefined;
  /** The attempt whose answer goes to the app. It is `undefined` until `ServiceCaller` has settled on one. */
  private adopted: GrpcAttempt | undefined;
  private cancelled: { code: status; details: string } | undefined;
  private wantsMessage = false;
  /**
   * The error message of the latest attempt that could not be sent. It is added to the details if the deadline passes.
   */
  private refusal: string | undefined;

  constructor(
    private readonly parts: CallParts,
    private readonly method: MethodTraits,
    private readonly own: CallOptions,
    private readonly args: CallArguments,
  ) {
    const [, deadline, , parent, given] = args;
    const flags = given ?? propagate.DEFAULTS;
    const inherited = parent && flags & propagate.DEADLINE ? Number(parent.getDeadline()) : Infinity;
    this.deadline = Math.min(Number(deadline), inherited);
    if (flags & propagate.CANCELLATION)
      parent?.on('cancelled', () => this.cancelWithStatus(status.CANCELLED, 'Cancelled by parent call'));
  }

  start(metadata: Metadata, given: InterceptingListener): void {
    const { caller, options } = this.parts;
    const listener: InterceptingListener = {
      onReceiveMetadata: caller.inCurrentLane((headers: Metadata) => given.onReceiveMetadata(headers)),
      onReceiveMessage: caller.inCurrentLane((message: unknown) => given.onReceiveMessage(message)),
      onReceiveStatus: caller.inCurrentLane((ending: StatusObject) => {
        this.log.close();
        given.onReceiveStatus(ending);
      }),
    };
    const timer = this.startDeadline();
    caller
      .call(options.service, this.describe(metadata.clone()))
      .finally(() => {
        clearTimeout(timer);
        this.parts.onSettled();
      })
      .then(
        (attempt) => this.adopt(attempt, listener),
        (error: unknown) => {
          const failure = { ...(this.cancelled ?? statusFor(error)) };
          if (failure.code === status.DEADLINE_EXCEEDED && this.refusal)
            failure.details += `. An earlier attempt met: ${this.refusal}`;
          process.nextTick(() => {
            if (this.latest?.headers) listener.onReceiveMetadata(this.latest.headers);
            listener.onReceiveStatus({ ...failure, metadata: new Metadata() });
          });
        },
      );
  }

  sendMessageWithContext(
    { flags, callback }: Parameters<ChannelCall['sendMessageWithContext']>[0],
    bytes: Buffer,
  ): void {
    // Each message counts 64 bytes more than its length, so that empty messages also count towards the limit on what is
    // kept for a retry.
    this.log.write({ bytes, flags }, bytes.length + 64, callback);
  }

  halfClose(): void {
    this.log.write(null, 0);
  }

  startRead(): void {
    this.wantsMessage = true;
    this.adopted?.call.startRead();
  }

  cancelWithStatus(code: status, details: string): void {
    this.cancelled ??= { code, details };
    if (this.adopted) this.adopted.call.cancelWithStatus(code, details);
    else if (code !== status.DEADLINE_EXCEEDED) this.aborting.abort();
    // Aborting with a TimeoutError makes the missed deadline count against the instance, which a plain abort does not.
    else this.aborting.abort(new DOMException(details, 'TimeoutError'));
  }

  setCredentials(credentials: CallCredentials): void {
    this.credentials = credentials;
  }

  getPeer(): string {
    return (this.adopted ?? this.latest)?.call.getPeer() ?? this.parts.options.service;
  }

  getCallNumber(): number {
    return this.adopted?.call.getCallNumber() ?? -1;
  }

  getAuthContext(): ReturnType<ChannelCall['getAuthContext']> {
    return this.adopted?.call.getAuthContext() ?? null;
  }

  private describe(metadata: Metadata): AdapterCall<GrpcAttempt> {
    const { own, method } = this;
    const { options, connections, closed } = this.parts;
    const header = (name: string): string | undefined => metadata.get(name)[0]?.toString();
    const isStream = method.streamsRequests || method.streamsReplies;
    return {
      ...own,
      listsAttemptsInError: true,
      kind: isStream ? 'stream' : undefined,
      clientTimeout: this.deadline < Infinity ? this.deadline - Date.now() + 1 : undefined,
      maxHandshakeMs: MAX_HANDSHAKE_MS,
      waitsForReady: metadata.getOptions().waitForReady ? () => !closed.aborted : undefined,
      idempotent: own.idempotent ?? method.idempotent,
      safe: method.safe,
      affinityKey:
        own.affinityKey ??
        (options.affinityHeader === undefined ? undefined : header(options.affinityHeader)),
      signal: this.aborting.signal,
      portOf: connections.portOf,
      send: (instance, signal, prepared) => this.send(instance, metadata, signal, prepared),
      outgoing: () => ({ protocol: 'grpc', headers: textHeadersOf(metadata) }),
      blame: (error) => (error instanceof LocalStatusError ? error.blame : 'caller'),
      canRepeat: () => this.log.canReplay,
      header,
      statusOf: (attempt) => httpStatusOf(attempt.status?.code ?? status.OK, isStream),
      statusNameOf: (attempt) => status[attempt.status?.code ?? status.OK],
      discard: (attempt) => attempt.cancel(),
    };
  }

  /**
   * Starts a timer that cancels the call at its deadline. grpc-js enforces the deadline within each attempt, but not
   * while the hooks run or during the waits between attempts.
   */
  private startDeadline(): NodeJS.Timeout | undefined {
    const leftMs = this.deadline - Date.now();
    if (!(leftMs < timerDelay(Infinity))) return undefined;
    const details = `Deadline exceeded after ${(Math.max(0, leftMs) / 1000).toFixed(3)}s, calling "${this.parts.options.service}"`;
    const expire = (): void => this.cancelWithStatus(status.DEADLINE_EXCEEDED, details);
    if (leftMs > 0) return setTimeout(expire, leftMs);
    expire();
    return undefined;
  }

  private send(
    instance: ServiceInstance,
    metadata: Metadata,
    signal: AbortSignal,
    { changed, connection }: PreparedAttempt,
  ): Promise<GrpcAttempt> {
    if (!this.log.canReplay) throw new Error('The call has sent too much to be sent again');
    const sent = attemptMetadata(metadata, changed?.headers);
    const [path, , host] = this.args;
    const lease = this.parts.connections.lease(instance);
    const call = lease.connection.channel.createCall(path, this.deadline, host, null, null);
    if (this.credentials) call.setCredentials(this.credentials);
    this.latest = new GrpcAttempt(call, lease, this.method);
    return this.latest.run(sent, this.log, signal, connection).catch((error: unknown) => {
      if (error instanceof LocalStatusError && error.blame === 'unsent') this.refusal = error.message;
      throw error;
    });
  }

  private adopt(attempt: GrpcAttempt, listener: InterceptingListener): void {
    this.adopted = attempt;
    this.log.commit();
    if (this.cancelled) attempt.call.cancelWithStatus(this.cancelled.code, this.cancelled.details);
    else if (this.wantsMessage && this.method.streamsReplies) attempt.call.startRead();
    // The app's callbacks run outside the promise chain, so that an error in one is an uncaught exception, as it is
    // with a plain client, and not a rejection.
    process.nextTick(() => attempt.adopt(listener));
  }
}
