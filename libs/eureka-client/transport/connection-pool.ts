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

/** An agent's documented hook, which Node 20's types leave out. */
interface Connector {
  createConnection(
    target: RequestOptions & { socket?: Socket },
    done?: (error: Error | null, socket?: Socket) => void,
  ): Socket | undefined;
}

/**
 * Kept-alive connections, direct or through a proxy. They are Node's own, because loading undici costs 20 MB and
 * replaces the dispatcher of the host's `fetch`.
 */
export class ConnectionPool {
  readonly #options: ConnectionOptions;
  private readonly plain: HttpAgent;
  private readonly secure: HttpsAgent;
  /** Connecting or open. An agent does not know of a tunnel that is being set up. */
  private readonly sockets = new Set<Socket>();
  /** By origin. For the same reason, an agent's `maxSockets` would not hold. */
  private readonly turns = new Map<string, { active: number; readonly waiting: Set<() => void> }>();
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
    // A resumed session would keep a certificate that has since been renewed.
    const secure = (this.secure = new HttpsAgent({ ...reuse, maxCachedSessions: 0 })) as HttpsAgent &
      Connector;
    const connect = secure.createConnection.bind(secure) as (target: object) => Socket;
    const handshake = (target: object): Socket =>
      this.track(connect({ ...target, ...options.tls?.() }), 'secureConnect');
    (secure as Connector).createConnection = (target, done) => {
      if (!options.proxy) return handshake(target);
      this.tunnel(options.proxy, target)
        .then((socket) => handshake({ ...target, socket }))
        .then((socket) => done?.(null, socket), done);
      return undefined;
    };
  }

  /**
   * Waits until the origin has a connection to spare, and then hands `use` a request that it must end. `use` resolves
   * with the head of the answer. If a kept-alive connection breaks before that, it had gone stale, and the request is
   * sent again at once: every request to a registry is safe to repeat. Each repeat uses up one stale connection, and
   * a failure on a new connection is final.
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
    // Many proxies allow CONNECT to port 443 only, so plain HTTP is forwarded.
    return httpRequest(proxy.url, {
      ...request,
      agent: this.plain,
      path: origin.origin + request.path,
      headers: { ...request.headers, ...proxyHeaders(proxy, origin.host) },
    });
  }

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
          socket.emit('tunnel');
          if (statusCode === 200) return resolve(socket);
          socket.destroy();
          reject(new Error(`it answered ${statusCode} to CONNECT`));
        })
        .end();
    });
  }

  /** Gives a new socket the connect timeout to emit `ready`. Whether it holds the process open is up to its request. */
  private track(socket: Socket, ready: string): Socket {
    const { connectTimeoutMs } = this.#options;
    const target = { abort: (error: Error): unknown => socket.destroy(error) };
    const timer = connectTimeoutMs > 0 ? abortAfter(connectTimeoutMs, target).unref() : undefined;
    this.sockets.add(socket);
    return socket
      .unref()
      .setNoDelay()
      .on('error', () => undefined)
      .once(ready, () => clearTimeout(timer))
      .once('close', () => {
        clearTimeout(timer);
        this.sockets.delete(socket);
      });
  }

  private async acquire(origin: string, signal: AbortSignal): Promise<() => void> {
    const turns = this.turns.get(origin) ?? { active: 0, waiting: new Set() };
    this.turns.set(origin, turns);
    if (turns.active < this.#options.connectionsPerHost) turns.active++;
    else
      await new Promise<void>((resolve, reject) => {
        turns.waiting.add(resolve);
        signal.addEventListener('abort', () => turns.waiting.delete(resolve) && reject(signal.reason));
      });
    return () => {
      const [next] = turns.waiting;
      if (next && turns.waiting.delete(next)) next();
      else if (--turns.active === 0) this.turns.delete(origin);
    };
  }
}

type Proxy = NonNullable<ConnectionOptions['proxy']>;

function proxyHeaders({ authorization }: Proxy, host: string): OutgoingHttpHeaders {
  return { host, ...(authorization && { 'proxy-authorization': authorization }) };
}
