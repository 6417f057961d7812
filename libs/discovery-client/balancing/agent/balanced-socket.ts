import { AsyncResource } from 'node:async_hooks';
import type { ClientRequestArgs } from 'node:http';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import type { ConnectionOptions } from 'node:tls';
import { timerDelay } from '#common';
import type { ServiceInstance } from '#eureka-client';
import { explainedCall } from '../calling/explained-call.js';
import { ReplayLog } from '../calling/replay-log.js';
import type { ServiceCaller } from '../calling/service-caller.js';
import { httpPortOf, isIdempotent, isSafe } from '../http/service-url.js';
import { RequestHead } from './request-head.js';
import type { SocketPool } from './socket-pool.js';

export type RequestOptions = ClientRequestArgs & { idempotent?: boolean; affinityKey?: string };

/** A connection on which an answer has begun. */
interface Exchange {
  readonly socket: Socket;
  readonly firstChunk: Buffer;
  /** As much of the answer's head as came in that chunk. */
  readonly head: string;
  readonly stopSending: () => void;
}

/** Errors from before anything was sent. */
const unsent = new WeakSet<object>();

/**
 * What one request of `node:http` takes for its socket. It holds the request's bytes until an instance begins to
 * answer, so that they can go to another, and from then on passes bytes both ways.
 */
export class BalancedSocket extends Duplex {
  /** The request has ended so that its connection can serve another. */
  isReusable: boolean = false;
  /** `node:http` and proxies read these of a socket. */
  readonly connecting: boolean = false;
  timeout: number = 0;
  /** `null` ends the stream. */
  private readonly log = new ReplayLog<Buffer | null>();
  private readonly aborting = new AbortController();
  private readonly context = new AsyncResource('BalancedRequest');
  private hasStarted = false;
  private exchange: Exchange | undefined;
  private idleTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly options: RequestOptions,
    private readonly caller: ServiceCaller,
    private readonly pool: SocketPool,
  ) {
    super({ allowHalfOpen: false });
    if (options.timeout) this.setTimeout(options.timeout);
  }

  get remoteAddress(): string | undefined {
    return this.exchange?.socket.remoteAddress;
  }

  get remotePort(): number | undefined {
    return this.exchange?.socket.remotePort;
  }

  address(): ReturnType<Socket['address']> {
    return this.exchange?.socket.address() ?? {};
  }

  destroySoon(): void {
    this.end(() => this.destroy());
  }

  resetAndDestroy(): this {
    return this.destroy();
  }

  setTimeout(ms: number, listener?: () => void): this {
    clearTimeout(this.idleTimer);
    this.timeout = ms;
    this.idleTimer = ms > 0 ? setTimeout(() => this.emit('timeout'), timerDelay(ms)).unref() : undefined;
    return listener ? this.once('timeout', listener) : this;
  }

  setNoDelay(noDelay?: boolean): this {
    return this.onSocket((socket) => socket.setNoDelay(noDelay));
  }

  setKeepAlive(enable?: boolean, delayMs?: number): this {
    return this.onSocket((socket) => socket.setKeepAlive(enable, delayMs));
  }

  ref(): this {
    return this.onSocket((socket) => socket.ref());
  }

  unref(): this {
    return this.onSocket((socket) => socket.unref());
  }

  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    this.idleTimer?.refresh();
    const head = this.hasStarted ? undefined : new RequestHead(chunk);
    const body = chunk.subarray(head?.length);
    if (head) this.context.runInAsyncScope(() => this.start(head));
    if (body.length === 0) return done();
    this.log.write(body, body.length, done);
  }

  override _final(done: () => void): void {
    this.log.write(null, 0);
    done();
  }

  override _read(): void {
    this.exchange?.socket.resume();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearTimeout(this.idleTimer);
    if (this.exchange) this.release(this.exchange);
    else this.aborting.abort();
    done(error);
  }

  private onSocket(use: (socket: Socket) => unknown): this {
    if (this.exchange) use(this.exchange.socket);
    else this.once('answering', use);
    return this;
  }

  private start(head: RequestHead): void {
    const { host, idempotent = isIdempotent(head.method), affinityKey } = this.options;
    const service = host ?? '';
    this.hasStarted = true;
    explainedCall<Exchange>(this.caller, service, {
      portOf: httpPortOf,
      idempotent,
      safe: isSafe(head.method) && head.get('upgrade') === undefined,
      affinityKey,
      signal: this.aborting.signal,
      send: (instance, signal, prepared) =>
        this.send(head.encodeFor(service, instance, prepared), instance, signal),
      outgoing: () => ({ protocol: 'http', headers: head.headers() }),
      blame: (error) => (unsent.has(error as object) ? 'unsent' : 'instance'),
      canRepeat: () => this.log.canReplay,
      header: (name) => head.get(name),
      statusOf: (exchange) => Number(/^HTTP\/\S+ (\d{3})/.exec(exchange.head)?.[1] ?? 200),
      retryAfterOf: (exchange) => /^retry-after:(.*)/im.exec(exchange.head)?.[1],
      discard: (exchange) => this.release(exchange),
    }).then(
      (exchange) => this.adopt(exchange),
      (error: unknown) => this.destroy(error as Error),
    );
  }

  private async send(
    head: Buffer,
    instance: ServiceInstance,
    signal: AbortSignal | undefined,
  ): Promise<Exchange> {
    const socket = await this.pool
      .take(instance, this.options as ConnectionOptions, signal)
      .catch((error: object) => {
        if (!signal?.aborted) unsent.add(error);
        throw error;
      });
    return new Promise((resolve, reject) => {
      let stopSending = (): void => {};
      const stopWaiting = (): void => {
        signal?.removeEventListener('abort', onClose);
        socket.off('close', onClose).off('data', onData).pause();
      };
      const onClose = (): void => {
        stopWaiting();
        stopSending();
        reject(signal?.reason ?? socket.errored ?? hangUp());
        socket.destroy();
      };
      const onData = (firstChunk: Buffer): void => {
        stopWaiting();
        const end = firstChunk.indexOf('\r\n\r\n');
        resolve({
          socket,
          firstChunk,
          head: firstChunk.toString('latin1', 0, end < 0 ? undefined : end),
          stopSending,
        });
      };
      if (signal?.aborted || !this.log.canReplay) return onClose();
      signal?.addEventListener('abort', onClose);
      socket.on('close', onClose).on('data', onData).resume().write(head);
      stopSending = this.log.read((chunk, done) => (chunk ? socket.write(chunk, done) : socket.end()));
    });
  }

  private adopt(exchange: Exchange): void {
    if (this.destroyed) return this.release(exchange);
    const { socket, firstChunk } = (this.exchange = exchange);
    this.log.commit();
    this.emit('answering', socket);
    socket.on('data', this.onData).on('close', this.onClose);
    this.onData(firstChunk);
    if (socket.closed) this.onClose();
  }

  private readonly onData = (chunk: Buffer): void => {
    const { socket } = this.exchange!;
    this.idleTimer?.refresh();
    socket.pause();
    if (this.push(chunk) && !this.destroyed) socket.resume();
  };

  private readonly onClose = (): void => {
    const { errored } = this.exchange!.socket;
    if (errored) this.destroy(errored);
    else this.push(null);
  };

  private release(exchange: Exchange): void {
    const { socket, head, stopSending } = exchange;
    const isClean = exchange === this.exchange && this.isReusable && this.log.isSent;
    stopSending();
    socket.off('data', this.onData).off('close', this.onClose);
    if (isClean)
      this.pool.giveBack(socket, 1000 * Number(/^keep-alive:.*timeout=(\d+)/im.exec(head)?.[1] ?? Infinity));
    else socket.destroy();
  }
}

function hangUp(): Error {
  return Object.assign(new Error('socket hang up'), { code: 'ECONNRESET' });
}
