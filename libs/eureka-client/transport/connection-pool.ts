import {
  Agent as HttpAgent,
  request as httpRequest,
  type ClientRequest,
  type OutgoingHttpHeaders,
  type RequestOptions,
} from 'node:http';
import { Agent as HttpsAgent, request as httpsRequest } from 'node:https';
import { createConnection, type NetConnectOpts, type Socket } from 'node:net';
import { abortAfter, type CurrentTls, timerDelay, untraced } from '#common';
import { lookupOrRecall } from './lookup.js';
import { HUNG_UP } from './registry-error.js';

const TCP_KEEP_ALIVE_MS = 60_000;

export interface ConnectionOptions {
  readonly connectTimeoutMs: number;
  readonly idleTimeoutMs: number;
  readonly connectionsPerHost: number;
  readonly tls?: CurrentTls;
  readonly proxy?: { readonly url: string; readonly authorization?: string };
}

export interface PooledRequest {
  readonly method: string;
  readonly path: string;
  readonly headers: OutgoingHttpHeaders;
  readonly signal: AbortSignal;
}

/**
 * The method with which an HTTP agent opens a connection. Node documents that it may be replaced, but Node 20's types
 * leave it out.
 */
interface Connector {
  createConnection(
    target: RequestOptions & { socket?: Socket },
    done?: (error: Error | null, socket?: Socket) => void,
  ): Socket | undefined;
}

/**
 * Keeps connections to the registry's nodes alive, directly or through a proxy. It uses `node:http` rather than undici,
 * because loading undici costs 20 MB and replaces the dispatcher behind the app's global `fetch`.
 */
export class ConnectionPool {
  readonly #options: ConnectionOptions;
  private readonly plain: HttpAgent;
  private readonly secure: HttpsAgent;
  /**
   * Every socket that is connecting or open, so that `close` can end them all. The agents' own lists would miss a
   * socket whose tunnel through the proxy is still being set up.
   */
  private readonly sockets = new Set<Socket>();
  /**
   * For each origin, how many requests are under way and which ones wait for their turn. An agent's `maxSockets` cannot
   * enforce the limit, because an agent does not count a tunnel that is still being set up.
   */
  private readonly slotsByOrigin = new Map<string, { active: number; readonly waiting: Set<() => void> }>();
  /** The error with which every request fails once the pool has been closed. */
  private closed: Error | undefined;

  constructor(options: ConnectionOptions) {
    this.#options = options;
    const reuse = {
      lookup: lookupOrRecall,
      keepAlive: true,
      keepAliveMsecs: TCP_KEEP_ALIVE_MS,
      timeout: timerDelay(options.idleTimeoutMs),
    };
    this.plain = Object.assign(new HttpAgent(reuse), {
      createConnection: (target: NetConnectOpts) => this.track(createConnection(target), 'connect'),
    });
    // TLS sessions are not cached, because a resumed session would go on using a certificate that has since been
    // renewed.
    this.secure = new HttpsAgent({ ...reuse, maxCachedSessions: 0 });
    const connector = this.secure as unknown as Connector;
    const connect = connector.createConnection.bind(connector) as (target: object) => Socket;
    const handshake = (target: object): Socket =>
      this.track(connect({ ...target, ...options.tls?.() }), 'secureConnect');
    connector.createConnection = (target, done) => {
      if (!options.proxy) return handshake(target);
      this.tunnel(options.proxy, target)
        .then((socket) => handshake({ ...target, socket }))
        .then((socket) => done?.(null, socket), done);
      return undefined;
    };
  }

  /**
   * Waits until a connection to `origin` is free, and then passes `use` a request, which `use` must send by calling its
   * `end`. `use` resolves when the head of the response has arrived. If a reused connection breaks before that, the
   * other end had already closed it, and the request is sent again at once, which is safe for every request to a
   * registry. Each repeat uses up one such stale connection, and a failure on a new connection is final.
   */
  async request<T>(
    origin: string,
    request: PooledRequest,
    use: (outgoing: ClientRequest) => Promise<T>,
  ): Promise<T> {
    for (;;) {
      const outgoing = await this.begin(origin, request);
      try {
        return await use(outgoing);
      } catch (error) {
        const isStale = outgoing.reusedSocket && HUNG_UP.has((error as NodeJS.ErrnoException).code ?? '');
        if (!isStale || request.signal.aborted) throw error;
      }
    }
  }

  /** Fails the requests under way and all later ones with `reason`. */
  close(reason: Error): void {
    this.closed = reason;
    for (const socket of this.sockets) socket.destroy(reason);
  }

  private async begin(origin: string, request: PooledRequest): Promise<ClientRequest> {
    const release = await this.acquire(origin, request.signal);
    try {
      if (this.closed) throw this.closed;
      return untraced(() => this.create(new URL(origin), request)).once('close', release);
    } catch (error) {
      release();
      throw error;
    }
  }

  private create(origin: URL, request: PooledRequest): ClientRequest {
    const { proxy } = this.#options;
    if (origin.protocol === 'https:') return httpsRequest(origin, { ...request, agent: this.secure });
    if (!proxy) return httpRequest(origin, { ...request, agent: this.plain });
    // Many proxies allow CONNECT only to port 443, so a plain HTTP request is not tunnelled. It is sent to the proxy
    // with the target's whole URL as its path.
    return httpRequest(proxy.url, {
      ...request,
      agent: this.plain,
      path: origin.origin + request.path,
      headers: { ...request.headers, ...proxyHeaders(proxy, origin.host) },
    });
  }

  /**
   * Asks the proxy with CONNECT for a tunnel to the target, and resolves with the socket on which TLS can then begin.
   */
  private tunnel(proxy: Proxy, { host, port }: RequestOptions): Promise<Socket> {
    const path = `${host?.includes(':') ? `[${host}]` : host}:${port}`;
    return new Promise((resolve, reject) => {
      httpRequest(proxy.url, {
        method: 'CONNECT',
        lookup: lookupOrRecall,
        path,
        headers: proxyHeaders(proxy, path),
        createConnection: (target) => this.track(createConnection(target as NetConnectOpts), 'tunnel'),
      })
        .on('error', reject)
        .on('connect', ({ statusCode }, socket) => {
          // This event is not Node's. It tells `track` to stop the connect timeout.
          socket.emit('tunnel');
          if (statusCode === 200) return resolve(socket);
          socket.destroy();
          reject(new Error(`it answered ${statusCode} to CONNECT`));
        })
        .end();
    });
  }

  /**
   * Remembers a new socket, and destroys it unless it emits `readyEvent` within the connect timeout. The socket is
   * unreferenced, so it keeps the process alive only if the request that uses it calls `ref`.
   */
  private track(socket: Socket, readyEvent: string): Socket {
    const { connectTimeoutMs } = this.#options;
    const target = { abort: (error: Error): unknown => socket.destroy(error) };
    const timer = connectTimeoutMs > 0 ? abortAfter(connectTimeoutMs, target).unref() : undefined;
    this.sockets.add(socket);
    return socket
      .unref()
      .setNoDelay()
      .on('error', () => undefined)
      .once(readyEvent, () => clearTimeout(timer))
      .once('close', () => {
        clearTimeout(timer);
        this.sockets.delete(socket);
      });
  }

  /**
   * Waits until fewer than `connectionsPerHost` requests to `origin` are under way. Returns the function that frees
   * the slot.
   */
  private async acquire(origin: string, signal: AbortSignal): Promise<() => void> {
    const slots = this.slotsByOrigin.get(origin) ?? { active: 0, waiting: new Set() };
    this.slotsByOrigin.set(origin, slots);
    if (slots.active < this.#options.connectionsPerHost) slots.active++;
    else
      await new Promise<void>((resolve, reject) => {
        slots.waiting.add(resolve);
        signal.addEventListener('abort', () => {
          if (slots.waiting.delete(resolve)) reject(signal.reason);
        });
      });
    return () => {
      const [next] = slots.waiting;
      if (next) {
        // The slot passes straight to the request that has waited longest, so the count stays the same.
        slots.waiting.delete(next);
        next();
        return;
      }
      slots.active--;
      if (slots.active === 0) this.slotsByOrigin.delete(origin);
    };
  }
}

type Proxy = NonNullable<ConnectionOptions['proxy']>;

function proxyHeaders({ authorization }: Proxy, host: string): OutgoingHttpHeaders {
  return { host, ...(authorization && { 'proxy-authorization': authorization }) };
}
