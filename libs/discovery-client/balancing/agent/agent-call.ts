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

/** A connection on which the head of the final (not 1xx) response has arrived. Its socket is paused. */
export interface Exchange {
  readonly socket: Socket;
  readonly head: ResponseHead;
  readonly stopSending: () => void;
}

/**
 * Describes one request of `node:http` to `ServiceCaller`, which chooses the instance and decides on retries. For each
 * attempt, it writes the request's bytes to that instance's socket and reads the head of the response.
 */
export class AgentCall {
  /**
   * For each interim (1xx) status, the connection that sent it first. Only that connection's responses of this status
   * reach the caller, because a second `100 Continue` from a retry would ask the caller for its body twice.
   */
  private readonly interims = new Map<number, Socket>();

  constructor(
    private readonly options: RequestOptions,
    private readonly head: RequestHead,
    /** The bytes of the request's body. An item of `null` means that the caller has ended the socket. */
    private readonly body: ReplayLog<Buffer | null>,
    private readonly pool: SocketPool,
    private readonly onInterim: (bytes: Buffer) => void,
  ) {}

  describe(signal: AbortSignal, isUploading: () => boolean): AdapterCall<Exchange> {
    const { options, head } = this;
    return {
      ...callOptionsOf(options),
      listsAttemptsInError: true,
      // For `http.request`, `timeout` is the longest silence on the socket and only emits an event. It keeps that
      // meaning, and is not taken for the call option of the same name.
      timeout: undefined,
      idempotent: options.idempotent ?? isIdempotent(head.method),
      safe: isSafe(head.method) && head.get('upgrade') === undefined,
      signal,
      portOf: httpPortOf,
      send: (instance, attemptSignal, prepared) => this.send(instance, attemptSignal, prepared),
      outgoing: () => ({ protocol: 'http', headers: head.headers() }),
      blame,
      canRepeat: () => this.body.canReplay,
      // A caller that has sent `Expect: 100-continue` and has had no `100` is waiting for the instance, not uploading.
      isUploading: () => isUploading() && (head.get('expect') === undefined || this.interims.has(100)),
      header: (name) => head.get(name),
      statusOf: ({ head: { message } }) => message.statusCode ?? 200,
      retryAfterOf: ({ head: { message } }) => message.headers['retry-after'],
      discard: ({ socket, stopSending }) => {
        stopSending();
        socket.destroy();
      },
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
    const fail = (error: unknown): void => {
      stopWaiting();
      reject(error);
    };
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
    // 'close' alone is not enough. A socket that still has data to write stays open when the other end closes, and a
    // socket does not always close after a TLS alert.
    socket.on('error', fail).on('end', onClose).on('close', onClose).on('data', onData).resume();
    if (socket.closed) onClose();
  });
}

function blame(error: unknown): Blame {
  const { code, name } = error as NodeJS.ErrnoException;
  if (failedToConnect(error)) return 'unsent';
  // The request has an invalid option, or the response's headers exceed the caller's own `maxHeaderSize`.
  if (name === 'TypeError' || code === 'HPE_HEADER_OVERFLOW') return 'caller';
  return isMalformedAnswer(error) ? 'unreadable' : 'instance';
}

/** The error that `node:http` gives for a connection that closes before the answer. */
function hangUp(): Error {
  return Object.assign(new Error('socket hang up'), { code: 'ECONNRESET' });
}
