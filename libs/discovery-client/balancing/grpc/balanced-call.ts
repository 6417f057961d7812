import { type CallCredentials, type InterceptingListener, Metadata, status } from '@grpc/grpc-js';
import { messageOf } from '#common';
import type { ServiceInstance } from '#eureka-client';
import type { PreparedAttempt } from '../calling/call.js';
import { explainedCall } from '../calling/explained-call.js';
import { ReplayLog } from '../calling/replay-log.js';
import type { ServiceCaller } from '../calling/service-caller.js';
import { type ChannelCall, GrpcAttempt, type Message, UnsentError } from './grpc-attempt.js';
import type { BalancedGrpcOptions } from './grpc-options.js';

/** To the balancer any other status is a handler's answer, as a 400 is. A connection that breaks can give `CANCELLED`. */
const HTTP_STATUSES: Partial<Record<status, number>> = {
  [status.OK]: 200,
  [status.CANCELLED]: 503,
  [status.UNAVAILABLE]: 503,
  [status.RESOURCE_EXHAUSTED]: 429,
  [status.DEADLINE_EXCEEDED]: 500,
  [status.INTERNAL]: 500,
};

export interface MethodTraits {
  readonly streamsReplies: boolean;
  readonly idempotent: boolean;
  readonly safe: boolean;
}

export interface Connector {
  portOf(instance: ServiceInstance): number;
  open(instance: ServiceInstance): { call: ChannelCall; release: () => void };
}

/** What grpc-js takes for one call. It keeps the messages until an instance answers, so that they can go to another. */
export class BalancedCall implements ChannelCall {
  private readonly log = new ReplayLog<Message>();
  private readonly aborting = new AbortController();
  private credentials: CallCredentials | undefined;
  private adopted: GrpcAttempt | undefined;
  private cancelled: { code: status; details: string } | undefined;
  private wantsMessage = false;

  constructor(
    private readonly caller: ServiceCaller,
    private readonly options: BalancedGrpcOptions,
    private readonly method: MethodTraits,
    private readonly connector: Connector,
  ) {}

  start(metadata: Metadata, listener: InterceptingListener): void {
    const { service, affinityHeader } = this.options;
    const header = (name: string): string | undefined => metadata.get(name)[0]?.toString();
    explainedCall<GrpcAttempt>(this.caller, service, {
      portOf: (instance) => this.connector.portOf(instance),
      idempotent: this.method.idempotent,
      safe: this.method.safe,
      affinityKey: affinityHeader === undefined ? undefined : header(affinityHeader),
      signal: this.aborting.signal,
      send: (instance, signal, prepared) => this.send(instance, metadataFor(metadata, prepared), signal),
      outgoing: () => ({ protocol: 'grpc', headers: textHeadersOf(metadata) }),
      blame: (error) => (error instanceof UnsentError ? 'unsent' : 'caller'),
      canRepeat: () => this.log.canReplay,
      header,
      statusOf: (attempt) => HTTP_STATUSES[attempt.status?.code ?? status.OK] ?? 400,
      discard: (attempt) => attempt.cancel(),
    }).then(
      (attempt) => this.adopt(attempt, listener),
      (error: unknown) => {
        const failure = this.cancelled ?? { code: status.UNAVAILABLE, details: messageOf(error) };
        process.nextTick(() => listener.onReceiveStatus({ ...failure, metadata: new Metadata() }));
      },
    );
  }

  sendMessageWithContext(
    { flags, callback }: Parameters<ChannelCall['sendMessageWithContext']>[0],
    bytes: Buffer,
  ): void {
    // An empty message takes memory too.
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
    else this.aborting.abort();
  }

  setCredentials(credentials: CallCredentials): void {
    this.credentials = credentials;
  }

  getPeer(): string {
    return this.adopted?.call.getPeer() ?? this.options.service;
  }

  getCallNumber(): number {
    return this.adopted?.call.getCallNumber() ?? -1;
  }

  getAuthContext(): ReturnType<ChannelCall['getAuthContext']> {
    return this.adopted?.call.getAuthContext() ?? null;
  }

  private send(
    instance: ServiceInstance,
    metadata: Metadata,
    signal: AbortSignal | undefined,
  ): Promise<GrpcAttempt> {
    if (!this.log.canReplay) throw new Error('The call has sent too much to be sent again');
    const { call, release } = this.connector.open(instance);
    if (this.credentials) call.setCredentials(this.credentials);
    return new GrpcAttempt(call, release).run(metadata, this.log, this.method.streamsReplies, signal);
  }

  private adopt(attempt: GrpcAttempt, listener: InterceptingListener): void {
    this.adopted = attempt;
    this.log.commit();
    if (this.cancelled) attempt.call.cancelWithStatus(this.cancelled.code, this.cancelled.details);
    else if (this.wantsMessage && this.method.streamsReplies) attempt.call.startRead();
    // Outside the promise, so that an error in the app's callback is thrown as it would be.
    process.nextTick(() => attempt.adopt(listener));
  }
}

function textHeadersOf(metadata: Metadata): Headers {
  const headers = new Headers();
  for (const [name, values] of Object.entries(metadata.toJSON()))
    for (const value of values) if (typeof value === 'string') headers.append(name, value);
  return headers;
}

/** A copy. An entry that the hook left alone keeps its several values. */
function metadataFor(original: Metadata, prepared: PreparedAttempt | undefined): Metadata {
  const metadata = original.clone();
  const changed = prepared?.changed?.headers;
  if (!changed) return metadata;
  const before = textHeadersOf(original);
  for (const name of before.keys()) if (!changed.has(name)) metadata.remove(name);
  for (const [name, value] of changed) if (before.get(name) !== value) metadata.set(name, value);
  return metadata;
}
