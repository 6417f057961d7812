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
 * What one request of `node:http` takes for its socket. It holds the request's bytes until an instance begins to
 * answer, so that they can go to another, and from then on passes bytes both ways.
 */
export class BalancedSocket extends Duplex {
  /** `node:http` and proxies read these of a socket. */
  readonly connecting: boolean = false;
  timeout: number = 0;
  /** `null` ends the stream. */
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
  /** The callback of the write that no instance has been sent yet. */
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

  /** The socket has been given to a request, whose hooks are to run in `context`. */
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

  /** The request has ended cleanly. The connection behind it is kept, and the next request gets a choice of its own. */
  free(): void {
    // Node also offers a new socket to its queue in this way.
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
    // The writer may fill its buffer again once it is told that the chunk is done.
    this.log.write(this.log.canReplay ? Buffer.from(body) : body, body.length, () => this.finishWrite());
  }

  /** What was written together is sent together, and does not wait for the write before it. */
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
    // The reason makes it count against the instance, as the timeout of a `fetch` does.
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
    const { socket, head } = (this.exchange = exchange);
    this.log.commit();
    this.emit('answering', socket);
    socket.on('data', this.onData).on('end', this.onEnd).on('close', this.onEnd);
    // Outside the promise, so that an error in the app's listener is thrown as it would be.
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

  /** What has arrived is passed on before an error, since it may be the whole answer. */
  private readonly onEnd = (): void => {
    if (this.hasEnded) return;
    this.hasEnded = true;
    const { socket } = this.exchange!;
    const { errored } = socket;
    const rest = socket.off('data', this.onData).read() as Buffer | null;
    if (rest) this.push(rest);
    if (errored && this.readableLength === 0) return void this.destroy(errored);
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
