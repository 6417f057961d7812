import {
  type ChannelInterface,
  type InterceptingListener,
  type Metadata,
  status,
  type StatusObject,
} from '@grpc/grpc-js';
import type { ConnectionObserver } from '../calling/call.js';
import type { Lease } from '../calling/instance-connections.js';
import type { ReplayLog } from '../calling/replay-log.js';
import type { GrpcConnection } from './grpc-connection.js';

export type ChannelCall = ReturnType<ChannelInterface['createCall']>;
/** `null` ends the client's side of the call. */
export type Message = { readonly bytes: Buffer; readonly flags: number | undefined } | null;

/** A status that grpc-js made up because the connection failed, as opposed to one that a handler sent. */
export class TransportError extends Error {
  constructor(
    readonly status: StatusObject,
    readonly wasSent: boolean,
  ) {
    super(status.details);
  }
}

/** One real call. What it receives is held back until it is known to be the one that counts. */
export class GrpcAttempt {
  /** Absent while it runs. */
  status: StatusObject | undefined;
  private readonly held: ((listener: InterceptingListener) => void)[] = [];
  private listener: InterceptingListener | undefined;

  constructor(
    readonly call: ChannelCall,
    private readonly lease: Lease<GrpcConnection>,
  ) {}

  /** Resolves at a stream's headers. A single reply is awaited with its status, so that a break within it is retried. */
  run(
    metadata: Metadata,
    log: ReplayLog<Message>,
    streamsReplies: boolean,
    signal: AbortSignal,
    observer: ConnectionObserver,
  ): Promise<this> {
    const { call, lease } = this;
    const stopObserving = this.observe(observer);
    return new Promise((resolve, reject) => {
      const abort = (): void => {
        reject(signal.reason);
        this.cancel();
        lease.release(signal.reason);
      };
      const answered = (): void => {
        signal.removeEventListener('abort', abort);
        resolve(this);
      };
      let messages = 0;
      signal.addEventListener('abort', abort);
      call.start(metadata, {
        onReceiveMetadata: (headers) => {
          this.pass((listener) => listener.onReceiveMetadata(headers));
          if (streamsReplies) answered();
        },
        onReceiveMessage: (message: unknown) => {
          this.pass((listener) => listener.onReceiveMessage(message));
          if (streamsReplies) return;
          // A second reply is an error, which is the client's to raise.
          if (++messages > 1) answered();
          else call.startRead();
        },
        onReceiveStatus: (ending) => {
          const failure = this.transportErrorOf(ending);
          this.status = ending;
          stopSending();
          stopObserving();
          lease.release();
          this.pass((listener) => listener.onReceiveStatus(ending));
          if (failure) reject(failure);
          answered();
        },
      });
      const stopSending = log.read((message, callback) =>
        message
          ? call.sendMessageWithContext({ flags: message.flags, callback }, message.bytes)
          : call.halfClose(),
      );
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

  /** grpc-js sends nothing until the channel is ready. */
  private observe(observer: ConnectionObserver): () => void {
    const { connection } = this.lease;
    const stop = (): void => void connection.listeners.delete(check);
    const check = (): void => {
      if (!connection.isReady) return;
      stop();
      observer.connected(connection.peer);
    };
    observer.connecting();
    connection.listeners.add(check);
    check();
    return stop;
  }

  /** A status's text proves nothing, since a handler may pass on the very words that its own dependency gave it. */
  private transportErrorOf(ending: StatusObject): TransportError | undefined {
    const { connection } = this.lease;
    const { code, metadata } = ending;
    if (code !== status.UNAVAILABLE && code !== status.CANCELLED && code !== status.INTERNAL)
      return undefined;
    // A call has its channel's target as its peer until a stream has been opened for it.
    if (code === status.UNAVAILABLE && this.call.getPeer() === connection.channel.getTarget())
      return new TransportError(ending, false);
    // A handler's status comes with headers or trailers, and leaves the connection as it was.
    const isLocal = Object.keys(metadata.getMap()).length === 0;
    const isBroken = isLocal && (code === status.CANCELLED || !connection.isReady);
    return isBroken ? new TransportError(ending, true) : undefined;
  }

  private pass(event: (listener: InterceptingListener) => void): void {
    if (this.listener) event(this.listener);
    else this.held.push(event);
  }
}
