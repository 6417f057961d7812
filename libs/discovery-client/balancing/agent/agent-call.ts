import type { ClientRequestArgs } from 'node:http';
import type { Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import type { ServiceInstance } from '#eureka-client';
import { type CallOptions, callOptionsOf } from '../calling/call-options.js';
import type { AdapterCall, Blame, PreparedAttempt } from '../calling/call.js';
import { failedToConnect, isMalformedAnswer } from '../calling/connection-errors.js';
import type { ReplayLog } from '../calling/replay-log.js';
import { httpPortOf, isIdempotent, isSafe } from '../http/service-url.js';
import type { RequestHead } from './request-head.js';
import { type ResponseHead, ResponseHeadReader } from './response-head.js';
import type { SocketPool } from './socket-pool.js';

export type RequestOptions = ClientRequestArgs & CallOptions;

/** A connection on which the final answer has begun. It is paused. */
export interface Exchange {
  readonly socket: Socket;
  readonly head: ResponseHead;
  readonly stopSending: () => void;
}

/** Translates the bytes of one request of `node:http` into a call by name. */
export class AgentCall {
  /** For each interim status, the connection whose answers the caller gets. A second `100` would ask for the body twice. */
  private readonly interims = new Map<number, Socket>();

  constructor(
    private readonly options: RequestOptions,
    private readonly head: RequestHead,
    /** `null` ends the stream. */
    private readonly body: ReplayLog<Buffer | null>,
    private readonly pool: SocketPool,
    private readonly onInterim: (bytes: Buffer) => void,
  ) {}

  describe(signal: AbortSignal, isUploading: () => boolean): AdapterCall<Exchange> {
    const { options, head } = this;
    return {
      ...callOptionsOf(options),
      explains: true,
      // Node's option of this name is the longest silence on the socket, and ends nothing by itself.
      timeout: undefined,
      idempotent: options.idempotent ?? isIdempotent(head.method),
      safe: isSafe(head.method) && head.get('upgrade') === undefined,
      signal,
      portOf: httpPortOf,
      send: (instance, attemptSignal, prepared) => this.send(instance, attemptSignal, prepared),
      outgoing: () => ({ protocol: 'http', headers: head.headers() }),
      blame,
      canRepeat: () => this.body.canReplay,
      // A caller that has asked whether to send its body waits for the instance.
      isUploading: () => isUploading() && (head.get('expect') === undefined || this.interims.has(100)),
      header: (name) => head.get(name),
      statusOf: ({ head: { message } }) => message.statusCode ?? 200,
      retryAfterOf: ({ head: { message } }) => message.headers['retry-after'],
      discard: ({ socket, stopSending }) => (stopSending(), socket.destroy()),
    };
  }

  private async send(
    instance: ServiceInstance,
    signal: AbortSignal,
    prepared: PreparedAttempt,
  ): Promise<Exchange> {
    const { options } = this;
    prepared.connection.connecting();
    const socket = await this.pool.take(instance, options as ConnectionOptions, signal);
    prepared.connection.connected(socket);
    const reader = new ResponseHeadReader(options, (status, bytes) => {
      if (!this.interims.has(status)) this.interims.set(status, socket);
      if (this.interims.get(status) === socket) this.onInterim(bytes);
    });
    let stopSending = (): void => {};
    try {
      signal.throwIfAborted();
      socket.cork();
      socket.write(this.head.encode(prepared));
      stopSending = this.body.read((chunk, done) => (chunk ? socket.write(chunk, done) : socket.end()));
      socket.uncork();
      return { socket, head: await headFrom(socket, reader, signal), stopSending };
    } catch (error) {
      stopSending();
      socket.destroy();
      throw error;
    } finally {
      reader.close();
    }
  }
}

function headFrom(socket: Socket, reader: ResponseHeadReader, signal: AbortSignal): Promise<ResponseHead> {
  return new Promise((resolve, reject) => {
    const stopWaiting = (): void => {
      signal.removeEventListener('abort', onClose);
      socket.off('error', fail).off('end', onClose).off('close', onClose).off('data', onData).pause();
    };
    const fail = (error: unknown): void => (stopWaiting(), reject(error));
    const onClose = (): void => fail(signal.reason ?? socket.errored ?? hangUp());
    const onData = (chunk: Buffer): void => {
      try {
        const head = reader.read(chunk);
        if (!head) return;
        stopWaiting();
        resolve(head);
      } catch (error) {
        fail(error);
      }
    };
    signal.addEventListener('abort', onClose);
    // A socket with a request still to write does not close when the far end does, nor always after an alert of TLS.
    socket.on('error', fail).on('end', onClose).on('close', onClose).on('data', onData).resume();
    if (socket.closed) onClose();
  });
}

function blame(error: unknown): Blame {
  const { code, name } = error as NodeJS.ErrnoException;
  if (failedToConnect(error)) return 'unsent';
  // An option is wrong, or the answer's head exceeds the caller's own limit.
  if (name === 'TypeError' || code === 'HPE_HEADER_OVERFLOW') return 'caller';
  return isMalformedAnswer(error) ? 'unreadable' : 'instance';
}

/** The error that `node:http` gives for a connection that closes before the answer. */
function hangUp(): Error {
  return Object.assign(new Error('socket hang up'), { code: 'ECONNRESET' });
}
