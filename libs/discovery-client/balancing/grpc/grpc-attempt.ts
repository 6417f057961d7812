import { type InterceptingListener, type Metadata, status, type StatusObject } from '@grpc/grpc-js';
import { type ChannelCall, isUnsent } from '../../internals/grpc-js.js';
import type { Blame, ConnectionObserver } from '../calling/call.js';
import type { Lease } from '../calling/instance-connections.js';
import type { ReplayLog } from '../calling/replay-log.js';
import type { GrpcConnection } from './grpc-connection.js';

/** A serialised message of the request, or `null` for the end of the request (gRPC's half-close). */
export type Message = { readonly bytes: Buffer; readonly flags: number | undefined } | null;

/**
 * How long the headers of a unary call are held back for the reply to follow. A reply normally follows at once. If it
 * takes longer than this, the server has sent its headers early on purpose, so the app gets them.
 */
const MAX_HELD_HEADERS_MS = 250;

export interface MethodTraits {
  readonly streamsRequests: boolean;
  readonly streamsReplies: boolean;
  readonly idempotent: boolean;
  readonly safe: boolean;
}

/**
 * A status that grpc-js has produced in this process, as for a lost connection, and that did not come from the server.
 */
export class LocalStatusError extends Error {
  constructor(
    readonly status: StatusObject,
    readonly blame: Blame,
  ) {
    super(status.details);
  }
}

/**
 * One real gRPC call to one instance. What it receives is held back until `adopt` is called, so that the app sees
 * nothing of an attempt that a retry replaces.
 */
export class GrpcAttempt {
  /** The final status of the call, or `undefined` while it is running. */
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

  /**
   * Sends the request, and resolves when the attempt counts as answered. For a stream that is when its headers arrive.
   * A unary call first gets a moment to end, so that it can still be retried if the connection breaks within the reply.
   */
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
        const error = blame && new LocalStatusError(ending, blame);
        lease.release(error);
        if (error) reject(error);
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
          messages++;
          // A second reply to a unary call is an error. The attempt is handed over so that grpc-js's client reports it.
          if (messages > 1) answered();
          else call.startRead();
        },
        onReceiveStatus: (ending) => {
          this.status = ending;
          stopSending();
          stopObserving();
          this.pass((listener) => listener.onReceiveStatus(ending));
          // When a connection is lost, grpc-js cancels its calls just before the channel changes state. The status is
          // therefore judged a moment later, when the channel shows the loss.
          if (ending.code === status.CANCELLED && this.headers) setImmediate(ended, ending);
          else ended(ending);
        },
      });
      const stopSending = this.send(log);
      if (!streamsReplies) call.startRead();
    });
  }

  /** Makes this the attempt that the app sees. `listener` gets all that was held back, and all that arrives later. */
  adopt(listener: InterceptingListener): void {
    this.listener = listener;
    for (const event of this.held.splice(0)) event(listener);
  }

  cancel(): void {
    if (!this.status) this.call.cancelWithStatus(status.CANCELLED, 'Cancelled on client');
  }

  /**
   * Sends the messages of the replay log. grpc-js accepts messages before it has a connection. So while there is none,
   * sending pauses when the log is full, or the log would drop messages that another instance may still need.
   */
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

  /**
   * Tells `observer` that the attempt is connecting, and then that it is connected when the channel becomes ready.
   * grpc-js sends nothing before that. Returns the function that stops observing.
   */
  private observe(observer: ConnectionObserver): () => void {
    const { connection } = this.lease;
    const stop = (): void => {
      connection.listeners.delete(check);
    };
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
   * Says who is at fault for a status that grpc-js has produced locally, and returns `undefined` for a status that the
   * instance has sent. The text of the status is not examined, since a handler may pass on the text of a connection
   * error from its own dependency.
   */
  private blameFor({ code, metadata }: StatusObject): Blame | undefined {
    const { connection } = this.lease;
    // A status that has metadata came from the server. If the server sends a status with no headers before it, grpc-js
    // puts the HTTP headers into that metadata, so it is not empty.
    if (code === status.OK || Object.keys(metadata.getMap()).length > 0) return undefined;
    if (this.headers) {
      const mayBeLoss = code === status.UNAVAILABLE || code === status.CANCELLED;
      return mayBeLoss && !connection.isReady ? 'instance' : undefined;
    }
    // A connected stream that reaches its deadline may just have had nothing to send, so the instance is not blamed.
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
