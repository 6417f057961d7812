import { type InterceptingListener, type Metadata, status, type StatusObject } from '@grpc/grpc-js';
import { type ChannelCall, isUnsent } from '../../internals/grpc-js.js';
import type { Blame, ConnectionObserver } from '../calling/call.js';
import type { Lease } from '../calling/instance-connections.js';
import type { ReplayLog } from '../calling/replay-log.js';
import type { GrpcConnection } from './grpc-connection.js';

/** `null` ends the client's side of the call. */
export type Message = { readonly bytes: Buffer; readonly flags: number | undefined } | null;

/** A unary reply follows its headers at once. Headers that come sooner than this are meant to be seen early. */
const MAX_HELD_HEADERS_MS = 250;

export interface MethodTraits {
  readonly streamsRequests: boolean;
  readonly streamsReplies: boolean;
  readonly idempotent: boolean;
  readonly safe: boolean;
}

/** A status that grpc-js made up on this side, as opposed to one that a handler sent. */
export class LocalStatusError extends Error {
  constructor(
    readonly status: StatusObject,
    readonly blame: Blame,
  ) {
    super(status.details);
  }
}

/** One real call. What it receives is held back until it is known to be the one that counts. */
export class GrpcAttempt {
  /** Absent while it runs. */
  status: StatusObject | undefined;
  headers: Metadata | undefined;
  private readonly held: ((listener: InterceptingListener) => void)[] = [];
  private listener: InterceptingListener | undefined;
  private isConnected = false;
  private resumeSending: (() => void) | undefined;

  constructor(
    readonly call: ChannelCall,
    private readonly lease: Lease<GrpcConnection>,
    private readonly method: MethodTraits,
  ) {}

  private get isStream(): boolean {
    return this.method.streamsRequests || this.method.streamsReplies;
  }

  /** Resolves at a stream's headers. A unary call gets a moment to end, so that a break within its reply is retried. */
  run(
    metadata: Metadata,
    log: ReplayLog<Message>,
    signal: AbortSignal,
    observer: ConnectionObserver,
  ): Promise<this> {
    const { call, lease } = this;
    const { streamsReplies } = this.method;
    const stopObserving = this.observe(observer);
    return new Promise((resolve, reject) => {
      let timer: NodeJS.Timeout | undefined;
      const abort = (): void => {
        reject(signal.reason);
        this.cancel();
        lease.release(signal.reason);
      };
      const answered = (): void => {
        clearTimeout(timer);
        signal.removeEventListener('abort', abort);
        resolve(this);
      };
      const ended = (ending: StatusObject): void => {
        const blame = this.blameFor(ending);
        lease.release();
        if (blame) reject(new LocalStatusError(ending, blame));
        answered();
      };
      let messages = 0;
      signal.addEventListener('abort', abort);
      call.start(metadata, {
        onReceiveMetadata: (headers) => {
          this.headers = headers;
          this.pass((listener) => listener.onReceiveMetadata(headers));
          observer.answering();
          if (this.isStream) answered();
          else timer = setTimeout(answered, MAX_HELD_HEADERS_MS);
        },
        onReceiveMessage: (message: unknown) => {
          this.pass((listener) => listener.onReceiveMessage(message));
          if (streamsReplies) return;
          // A second reply is an error, which is the client's to raise.
          if (++messages > 1) answered();
          else call.startRead();
        },
        onReceiveStatus: (ending) => {
          this.status = ending;
          stopSending();
          stopObserving();
          this.pass((listener) => listener.onReceiveStatus(ending));
          // A call on a lost connection is cancelled a moment before its channel knows of the loss.
          if (ending.code === status.CANCELLED && this.headers) setImmediate(ended, ending);
          else ended(ending);
        },
      });
      const stopSending = this.send(log);
      if (!streamsReplies) call.startRead();
    });
  }

  adopt(listener: InterceptingListener): void {
    this.listener = listener;
    for (const event of this.held.splice(0)) event(listener);
  }

  cancel(): void {
    if (!this.status) this.call.cancelWithStatus(status.CANCELLED, 'Cancelled on client');
  }

  /** grpc-js accepts messages before it has a connection, which must not make the log forget what was never sent. */
  private send(log: ReplayLog<Message>): () => void {
    return log.read((message, done) => {
      if (!message) return this.call.halfClose();
      const callback = (): void => {
        if (this.isConnected || !log.isFull) done();
        else this.resumeSending = done;
      };
      this.call.sendMessageWithContext({ flags: message.flags, callback }, message.bytes);
    });
  }

  /** grpc-js sends nothing until the channel is ready. */
  private observe(observer: ConnectionObserver): () => void {
    const { connection } = this.lease;
    const stop = (): void => void connection.listeners.delete(check);
    const check = (): void => {
      if (!connection.isReady) return;
      stop();
      this.isConnected = true;
      observer.connected(connection.peer);
      this.resumeSending?.();
    };
    observer.connecting();
    connection.listeners.add(check);
    check();
    return stop;
  }

  /**
   * `undefined` for a status that the instance has sent. Its text proves nothing, since a handler may pass on the very
   * words that its own dependency gave it.
   */
  private blameFor({ code, metadata }: StatusObject): Blame | undefined {
    const { connection } = this.lease;
    // A status that comes with no headers before it carries those of HTTP itself.
    if (code === status.OK || Object.keys(metadata.getMap()).length > 0) return undefined;
    if (this.headers) {
      const mayBeLoss = code === status.UNAVAILABLE || code === status.CANCELLED;
      return mayBeLoss && !connection.isReady ? 'instance' : undefined;
    }
    // A stream that reaches its deadline may only have had nothing to say.
    if (code === status.DEADLINE_EXCEEDED) return this.isStream && this.isConnected ? 'caller' : 'timeout';
    // A call that was never sent although the channel is connected has failed for a reason of its own, as when its
    // credentials give no token. Another instance would not help with that.
    if (isUnsent(this.call, connection.channel))
      return code === status.UNAVAILABLE && !connection.isReady ? 'unsent' : 'caller';
    const mayBeLoss = code === status.UNAVAILABLE || code === status.INTERNAL;
    return code === status.CANCELLED || (mayBeLoss && !connection.isReady) ? 'instance' : undefined;
  }

  private pass(event: (listener: InterceptingListener) => void): void {
    if (this.listener) event(this.listener);
    else this.held.push(event);
  }
}
