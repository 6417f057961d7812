import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { isIP, Server as NetServer, type AddressInfo, type ListenOptions, type Socket } from 'node:net';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';

const CHECK_EVERY_MS = 10;
/** An answer that has begun and then sends nothing for this long is a subscription, which only the host can end. */
export const SILENCE_MS = 1000;

const LISTEN_CHANNEL = 'tracing:net.server.listen:asyncStart';

/** Socket.IO's protocol puts its version and its transport in the query of every poll. */
const SOCKET_IO = /^(?=.*[?&]EIO=\d)(?=.*[?&]transport=polling(?:&|$))/;
const EVENT_STREAM = 'text/event-stream';

/** Brings an HTTP server to rest without losing a request. */
export class HttpDrain {
  private readonly inFlight = new Set<ServerResponse>();
  /** Each connection, with the bytes that it had read when it last became idle. An upgraded one reads on. */
  private readonly idleAtBytes = new Map<Socket, number>();
  private readonly progress = new WeakMap<ServerResponse, { bytes: number; at: number }>();
  private isDraining = false;

  constructor(private readonly server: Server) {
    const { inFlight, idleAtBytes } = this;
    function finished(this: ServerResponse): void {
      inFlight.delete(this);
      const { socket, url = '' } = this.req;
      if (idleAtBytes.has(socket) && !SOCKET_IO.test(url)) idleAtBytes.set(socket, socket.bytesRead);
    }
    server.on('setSecureContext' in server ? 'secureConnection' : 'connection', (socket: Socket) => {
      idleAtBytes.set(socket, 0);
      socket.once('close', () => idleAtBytes.delete(socket));
    });
    server.prependListener('request', (_request: IncomingMessage, response: ServerResponse) => {
      if (this.isDraining) response.shouldKeepAlive = false;
      inFlight.add(response);
      response.on('close', finished);
    });
  }

  get isListening(): boolean {
    return this.server.listening;
  }

  /** From now on every answer says `Connection: close`, so callers give up their connections themselves. */
  begin(): void {
    this.isDraining = true;
    for (const response of this.inFlight) {
      if (response.headersSent) this.isSilent(response);
      else response.shouldKeepAlive = false;
    }
  }

  /**
   * Refuses new connections, which callers can safely retry elsewhere, and waits for the calls in flight.
   * Idle connections get `idleGraceMs` to be used once more, since closing one races with a request on its way.
   * Resolves with the number of calls that outlasted `timeoutMs`.
   */
  async finish(idleGraceMs: number, timeoutMs: number): Promise<number> {
    const graceEndsAt = performance.now() + idleGraceMs;
    // Connections that the kernel has queued would be reset, so the loop gets a turn to accept them.
    await nextTurn();
    this.closePort();
    const awaitsIdle = (): boolean =>
      performance.now() < graceEndsAt &&
      [...this.idleAtBytes].some(([socket, bytes]) => socket.bytesRead === bytes);
    await waitWhile(() => this.calls(this.inFlight) > 0 || awaitsIdle(), timeoutMs);
    // No request may begin while the host's hooks close its resources.
    this.server.closeIdleConnections?.();
    return this.calls(this.inFlight);
  }

  /** Like `finish`, but the port stays open, so calls that begin later are not waited for. */
  async finishCurrent(timeoutMs: number): Promise<number> {
    const current = [...this.inFlight];
    await waitWhile(() => this.calls(current) > 0, timeoutMs);
    return this.calls(current);
  }

  /** Until `drained`, gives up the port to a server of this process that asks for it, as a hot reload's does. */
  yieldPortUntil(drained: Promise<void>): Promise<void> {
    const onListen = (message: unknown): void => {
      const { port, host = '' } = (message as { options: ListenOptions }).options;
      const own = this.server.address() as AddressInfo | null;
      if (own?.port === Number(port) && overlaps(own.address, host)) this.closePort();
    };
    subscribe(LISTEN_CHANNEL, onListen);
    return drained.finally(() => unsubscribe(LISTEN_CHANNEL, onListen));
  }

  /** Closes the port and every connection, without waiting for the calls in flight. */
  cutOff(): void {
    this.closePort();
    for (const socket of this.idleAtBytes.keys()) socket.destroy();
  }

  /** The HTTP server's own `close` would cut the idle connections too. */
  private closePort(): void {
    if (this.server.listening) NetServer.prototype.close.call(this.server);
  }

  /** Subscriptions do not count. They stay open for the host's hooks and Nest to end, as without Muster. */
  private calls(responses: Iterable<ServerResponse>): number {
    return [...responses].filter(
      (response) =>
        this.inFlight.has(response) &&
        !response.req.socket.destroyed &&
        !isEventStream(response) &&
        !isSocketIoPoll(response.req) &&
        !(response.headersSent && this.isSilent(response)),
    ).length;
  }

  /** The first look at an answer starts its clock. One that waits for a slow reader is not silent. */
  private isSilent(response: ServerResponse): boolean {
    const [bytes, at] = [response.req.socket.bytesWritten, performance.now()];
    const last = this.progress.get(response);
    if (last?.bytes === bytes && !response.writableLength) return at - last.at >= SILENCE_MS;
    this.progress.set(response, { bytes, at });
    return false;
  }
}

export async function waitWhile(isBusy: () => boolean, timeoutMs: number): Promise<void> {
  const endsAt = performance.now() + timeoutMs;
  while (performance.now() < endsAt && isBusy()) await sleep(CHECK_EVERY_MS);
}

/** A wildcard or a name may stand for any address. */
function overlaps(address: string, host: string): boolean {
  return address === host || [address, host].some((each) => !isIP(each) || /^[0.:]+$/.test(each));
}

/** Until an answer has a type, a request that accepts nothing else, as an `EventSource`'s, counts as well. */
function isEventStream(response: ServerResponse & { _header?: string | null }): boolean {
  // Node's `getHeader` does not know the headers that were given to `writeHead` alone.
  const written = /^content-type: (.*)/im.exec(response._header ?? '')?.[1];
  const type = response.getHeader('content-type') ?? written;
  return type ? String(type).startsWith(EVENT_STREAM) : response.req.headers.accept === EVENT_STREAM;
}

/** Any other long poll looks just like a slow call until it sends its headers, and is waited for. */
function isSocketIoPoll({ method, url = '' }: IncomingMessage): boolean {
  return method === 'GET' && SOCKET_IO.test(url);
}
