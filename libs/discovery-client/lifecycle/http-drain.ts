import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { isIP, type AddressInfo, type ListenOptions, type Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Clock, Log } from '#common';
import { checkResponseFields, closeConnectionAfter, closePortOnly } from '../internals/node-http.js';
import { isEventStream, isSocketIoPoll, SILENCE_MS, usesSocketIoPolling } from './subscriptions.js';
import { waitWhile } from './waiting.js';

/** The diagnostics channel on which Node announces that a server of this process is about to listen. */
const LISTEN_CHANNEL = 'tracing:net.server.listen:asyncStart';

/** Stops an HTTP server without losing a request. Create it before the server listens, so that it sees every request. */
export class HttpDrain {
  private readonly inFlight = new Set<ServerResponse>();
  /**
   * For each open connection, how many bytes it had read when its last response ended. A connection that has read no
   * more since then is idle. One that has is in the middle of a request, or has been upgraded to a WebSocket.
   */
  private readonly bytesReadWhenIdle = new Map<Socket, number>();
  /** For each response that has begun, how many bytes its connection had written, and when that count last changed. */
  private readonly progress = new WeakMap<ServerResponse, { bytes: number; at: number }>();
  private isDraining = false;

  constructor(
    private readonly server: Server,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    checkResponseFields(log);
    const { inFlight, bytesReadWhenIdle } = this;
    // All responses share this listener, which saves making a closure for each request.
    function onResponseClosed(this: ServerResponse): void {
      inFlight.delete(this);
      const { socket } = this.req;
      // A Socket.IO client's next request would be another long poll, so its connection is never counted as idle.
      if (bytesReadWhenIdle.has(socket) && !usesSocketIoPolling(this.req))
        bytesReadWhenIdle.set(socket, socket.bytesRead);
    }
    // Under TLS, requests arrive on the decrypting socket, which is not the one that the event `connection` gives.
    const isTls = 'setSecureContext' in server;
    server.on(isTls ? 'secureConnection' : 'connection', (socket: Socket) => {
      bytesReadWhenIdle.set(socket, 0);
      socket.once('close', () => bytesReadWhenIdle.delete(socket));
    });
    server.prependListener('request', (_request: IncomingMessage, response: ServerResponse) => {
      if (this.isDraining) closeConnectionAfter(response);
      inFlight.add(response);
      response.on('close', onResponseClosed);
    });
  }

  get isListening(): boolean {
    return this.server.listening;
  }

  /** From now on every response says `Connection: close`, so that callers give up their connections themselves. */
  begin(): void {
    this.isDraining = true;
    for (const response of this.inFlight) {
      if (response.headersSent) this.measureSilence(response);
      else closeConnectionAfter(response);
    }
  }

  /**
   * Refuses new connections, which callers can safely retry elsewhere, and waits for the calls in flight.
   * Idle connections stay open for up to `idleGraceMs`, because a caller may just have sent a request on one.
   * Resolves with the number of calls that were still in flight after `timeoutMs`.
   */
  async finish(idleGraceMs: number, timeoutMs: number): Promise<number> {
    const { clock } = this;
    const graceEndsAt = clock.monotonicMs() + idleGraceMs;
    // Closing the port resets the connections in the kernel's accept queue, so the event loop gets a turn to accept them.
    await nextTurn();
    this.closePort();
    const awaitsIdleConnection = (): boolean => clock.monotonicMs() < graceEndsAt && this.hasIdleConnection();
    await waitWhile(clock, () => this.countCalls(this.inFlight) > 0 || awaitsIdleConnection(), timeoutMs);
    // The app's hooks close its resources next, so no further request may begin.
    this.server.closeIdleConnections?.();
    return this.countCalls(this.inFlight);
  }

  /**
   * Waits for the calls that are in flight now, and leaves the port open. Calls that begin later are not waited for.
   * Resolves with the number of calls that were still in flight after `timeoutMs`.
   */
  async finishCurrent(timeoutMs: number): Promise<number> {
    const current = [...this.inFlight];
    await waitWhile(this.clock, () => this.countCalls(current) > 0, timeoutMs);
    return this.countCalls(current);
  }

  /**
   * Until `drained` settles, closes the port as soon as another server in this process wants to listen on it. A hot
   * reload starts the new app without waiting for the old one to close, and would otherwise fail with EADDRINUSE.
   */
  yieldPortUntil(drained: Promise<void>): Promise<void> {
    const onListen = (message: unknown): void => {
      const { port, host = '' } = (message as { options: ListenOptions }).options;
      const own = this.server.address() as AddressInfo | null;
      if (own?.port === Number(port) && mayOverlap(own.address, host)) this.closePort();
    };
    subscribe(LISTEN_CHANNEL, onListen);
    return drained.finally(() => unsubscribe(LISTEN_CHANNEL, onListen));
  }

  /** Closes the port and every connection, without waiting for the calls in flight. */
  cutOff(): void {
    this.closePort();
    for (const socket of this.bytesReadWhenIdle.keys()) socket.destroy();
  }

  private closePort(): void {
    if (this.server.listening) closePortOnly(this.server, this.log);
  }

  private hasIdleConnection(): boolean {
    return [...this.bytesReadWhenIdle].some(([socket, bytes]) => socket.bytesRead === bytes);
  }

  /**
   * Counts the responses that the drain must wait for: those that are still open, apart from event streams, Socket.IO's
   * long polls, and responses that have begun and then fallen silent.
   */
  private countCalls(responses: Iterable<ServerResponse>): number {
    return [...responses].filter(
      (response) =>
        this.inFlight.has(response) && !response.req.socket.destroyed && !this.isSubscription(response),
    ).length;
  }

  private isSubscription(response: ServerResponse): boolean {
    if (isEventStream(response) || isSocketIoPoll(response.req)) return true;
    return response.headersSent && this.measureSilence(response) >= SILENCE_MS;
  }

  /**
   * Returns for how many milliseconds `response` has sent nothing, counted at the earliest from the first call of this
   * method. A response that has data buffered is only waiting for a slow reader, and is not silent.
   */
  private measureSilence(response: ServerResponse): number {
    const bytes = response.req.socket.bytesWritten;
    const now = this.clock.monotonicMs();
    const last = this.progress.get(response);
    if (last?.bytes === bytes && !response.writableLength) return now - last.at;
    this.progress.set(response, { bytes, at: now });
    return 0;
  }
}

/** Whether two listening addresses may be the same. A wildcard address or a host name may stand for any address. */
function mayOverlap(address: string, host: string): boolean {
  return address === host || [address, host].some((each) => !isIP(each) || /^[0.:]+$/.test(each));
}
