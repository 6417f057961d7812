import {
  type ChannelInterface,
  type InterceptingListener,
  type Metadata,
  status,
  type StatusObject,
} from '@grpc/grpc-js';
import type { ReplayLog } from '../calling/replay-log.js';

export type ChannelCall = ReturnType<ChannelInterface['createCall']>;
/** `null` ends the client's side of the call. */
export type Message = { readonly bytes: Buffer; readonly flags: number | undefined } | null;

/** grpc-js's own words for a call that never had a connection. */
const UNSENT = /^(No connection established|Name resolution failed)/;

export class UnsentError extends Error {}

/** One real call. What it receives is held back until it is known to be the one that counts. */
export class GrpcAttempt {
  /** Absent while it runs. */
  status: StatusObject | undefined;
  private readonly held: ((listener: InterceptingListener) => void)[] = [];
  private listener: InterceptingListener | undefined;

  constructor(
    readonly call: ChannelCall,
    private readonly release: () => void,
  ) {}

  /** Resolves at a stream's headers. A single reply is awaited with its status, so that a break within it is retried. */
  run(
    metadata: Metadata,
    log: ReplayLog<Message>,
    streamsReplies: boolean,
    signal: AbortSignal | undefined,
  ): Promise<this> {
    const { call } = this;
    return new Promise((resolve, reject) => {
      const abort = (): void => {
        reject(signal?.reason);
        this.cancel();
      };
      const answered = (): void => {
        signal?.removeEventListener('abort', abort);
        resolve(this);
      };
      let messages = 0;
      signal?.addEventListener('abort', abort);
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
          this.status = ending;
          stopSending();
          this.release();
          this.pass((listener) => listener.onReceiveStatus(ending));
          if (ending.code === status.UNAVAILABLE && UNSENT.test(ending.details))
            reject(new UnsentError(ending.details));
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

  private pass(event: (listener: InterceptingListener) => void): void {
    if (this.listener) event(this.listener);
    else this.held.push(event);
  }
}
