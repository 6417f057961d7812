import type { AsyncResource } from 'node:async_hooks';
import type { ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { timerDelay } from '#common';
import { unannouncedRequestError } from '../../internals/node-agent.js';
import { isTimeout } from '../calling/connection-errors.js';
import { ReplayLog } from '../calling/replay-log.js';
import type { ServiceCaller } from '../calling/service-caller.js';
import { AgentCall, type Exchange, type RequestOptions } from './agent-call.js';
import { RequestHead } from './request-head.js';
import type { SocketPool } from './socket-pool.js';

/**
 * The stream that `node:http` uses as the socket of one request through `DiscoveryAgent`. It keeps the request's bytes
 * until an instance begins to answer, so that they can be sent again to another instance. From then on it passes bytes
 * in both directions between the request and that instance's real socket.
 */
export class BalancedSocket extends Duplex {
  /** This field and `timeout` exist because `node:http` and proxy libraries read them on a socket. */
  readonly connecting: boolean = false;
  timeout: number = 0;
  /** The bytes of the request's body. An item of `null` means that the caller has ended the socket. */
  private readonly log = new ReplayLog<Buffer | null>();
  private readonly aborting = new AbortController();
  private request: ClientRequest | undefined;
  private options: RequestOptions = {};
  private context: AsyncResource | undefined;
  private hasStarted = false;
  private isReusable = false;
  private hasEnded = false;
  private hasTimedOut = false;
  private exchange: Exchange | undefined;
  /** The callback of the latest write, until its bytes have been sent to an instance. */
  private pendingWrite: ((error?: Error | null) => void) | undefined;
  private idleTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly caller: ServiceCaller,
    private readonly pool: SocketPool,
  ) {
    super({ allowHalfOpen: false });
  }

  get remoteAddress(): string | undefined {
    return this.exchange?.socket.remoteAddress;
  }

  get remotePort(): number | undefined {
    return this.exchange?.socket.remotePort;
  }

  get remoteFamily(): string | undefined {
    return this.exchange?.socket.remoteFamily;
  }

  get bytesRead(): number {
    return this.exchange?.socket.bytesRead ?? 0;
  }

  get bytesWritten(): number {
    return this.exchange?.socket.bytesWritten ?? 0;
  }

  get readyState(): Socket['readyState'] {
    return this.destroyed ? 'closed' : (this.exchange?.socket.readyState ?? 'open');
  }

  get localAddress(): string | undefined {
    return this.exchange?.socket.localAddress;
  }

  get localPort(): number | undefined {
    return this.exchange?.socket.localPort;
  }

  address(): ReturnType<Socket['address']> {
    return this.exchange?.socket.address() ?? {};
  }

  /**
   * Assigns this socket to a request. `context` is the async context of the request's caller, in which the app's
   * `AttemptHook`s will run.
   */
  serve(request: ClientRequest, options: RequestOptions, context: AsyncResource): void {
    if (this.request) {
      // The bytes of a second request would go straight to the instance that was chosen for the first.
      this.destroy(new Error('DiscoveryAgent cannot use one socket for two requests.'));
      return;
    }
    this.request = request;
    this.options = options;
    this.context = context;
    if (options.timeout) this.setTimeout(options.timeout);
  }

  /**
   * Call this when the request has ended cleanly. The real connection goes back to the pool if it can be reused, and
   * this stand-in socket is destroyed, so that an instance is chosen afresh for the next request.
   */
  free(): void {
    // Node also announces a new socket as free, to offer it to a queued request. Such a socket must stay usable.
    if (!this.context) return;
    this.isReusable = true;
    this.destroy();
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
    this.idleTimer = ms > 0 ? setTimeout(this.onIdle, timerDelay(ms)).unref() : undefined;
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

  override _write(chunk: Buffer, _encoding: string, done: (error?: Error | null) => void): void {
    if (!this.context) return done(unannouncedRequestError());
    this.onActivity();
    const head = this.hasStarted ? undefined : new RequestHead(chunk);
    const body = chunk.subarray(head?.bytes.length);
    if (head) this.context.runInAsyncScope(() => this.start(head));
    else if (body.length === 0) return done();
    this.pendingWrite = done;
    // The log keeps a copy for a retry, because the writer may reuse its buffer once the write is done.
    this.log.write(this.log.canReplay ? Buffer.from(body) : body, body.length, () => this.finishWrite());
  }

  /** Sends chunks that were written together as one write, so that each does not have to wait for the one before it. */
  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    this._write(Buffer.concat(chunks.map(({ chunk }) => chunk)), 'buffer', done);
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
    else if (!this.hasTimedOut && !isTimeout(error)) this.aborting.abort();
    // Aborting with a TimeoutError makes the timeout count against the instance, which a plain abort does not.
    else this.aborting.abort(new DOMException('The request timed out.', 'TimeoutError'));
    this.finishWrite(error ?? new Error('The socket was closed before the request was sent.'));
    done(error);
  }

  private finishWrite(error?: Error): void {
    const done = this.pendingWrite;
    this.pendingWrite = undefined;
    done?.(error);
  }

  private onSocket(use: (socket: Socket) => unknown): this {
    if (this.exchange) use(this.exchange.socket);
    else this.once('answering', use);
    return this;
  }

  private start(head: RequestHead): void {
    const { options, log, pool } = this;
    this.hasStarted = true;
    const call = new AgentCall(options, head, log, pool, (interim) => {
      this.onActivity();
      this.push(interim);
    });
    const isUploading = (): boolean => this.request?.writableEnded === false;
    this.caller.call(options.host ?? '', call.describe(this.aborting.signal, isUploading)).then(
      (exchange) => this.adopt(exchange),
      (error: unknown) => this.destroy(error as Error),
    );
  }

  private adopt(exchange: Exchange): void {
    if (this.destroyed) return this.release(exchange);
    this.exchange = exchange;
    const { socket, head } = exchange;
    this.log.commit();
    this.emit('answering', socket);
    socket.on('data', this.onData).on('end', this.onEnd).on('close', this.onEnd);
    // The app's listeners run outside the promise chain, so that an error in one is an uncaught exception, as it is
    // with a plain socket, and not a rejection.
    process.nextTick(() => {
      if (!this.destroyed) this.onData(head.bytes);
      if (socket.closed || socket.readableEnded) this.onEnd();
    });
  }

  private onActivity(): void {
    this.hasTimedOut = false;
    this.idleTimer?.refresh();
  }

  private readonly onIdle = (): void => {
    this.hasTimedOut = true;
    this.emit('timeout');
  };

  private readonly onData = (chunk: Buffer): void => {
    const { socket } = this.exchange!;
    this.onActivity();
    socket.pause();
    if (this.push(chunk) && !this.destroyed) socket.resume();
  };

  /**
   * Handles the end of the real socket. If it ended with an error, the bytes that have arrived are passed on first,
   * since they may hold the complete response.
   */
  private readonly onEnd = (): void => {
    if (this.hasEnded) return;
    this.hasEnded = true;
    const { socket } = this.exchange!;
    const { errored } = socket;
    const rest = socket.off('data', this.onData).read() as Buffer | null;
    if (rest) this.push(rest);
    if (errored && this.readableLength === 0) {
      this.destroy(errored);
      return;
    }
    if (errored) this.prependOnceListener('end', () => this.destroy(errored));
    this.push(null);
  };

  private release({ socket, head, stopSending }: Exchange): void {
    const isClean = this.exchange !== undefined && this.isReusable && this.log.isSent;
    stopSending();
    socket.off('data', this.onData).off('end', this.onEnd).off('close', this.onEnd);
    if (isClean) this.pool.giveBack(socket, head.message.headers['keep-alive']?.toString());
    else socket.destroy();
  }
}
