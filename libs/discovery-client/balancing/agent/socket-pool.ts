import { once } from 'node:events';
import { globalAgent } from 'node:https';
import { connect, isIP, type Socket } from 'node:net';
import { connect as connectSecurely, type ConnectionOptions } from 'node:tls';
import type { ServiceInstance } from '#eureka-client';

/**
 * The longest that an idle connection is kept. It is less than the 5 s after which a Node server closes the connection
 * itself.
 */
const IDLE_MS = 4000;
/** The idle time after which TCP sends keep-alive packets. It is the same as the default of Node's own agent. */
const KEEP_ALIVE_MS = 1000;
const MAX_IDLE_PER_INSTANCE = 256;
const IDLE_EVENTS = ['data', 'end', 'timeout', 'close'];

/** Connections to instances, kept open between requests. */
export class SocketPool {
  /** The idle sockets for each destination, each with the function that takes it out of the pool. */
  private readonly idle = new Map<string, Map<Socket, () => void>>();
  private readonly keys = new WeakMap<Socket, string>();
  private isClosed = false;

  /**
   * Returns an idle connection to the instance, or opens a new one. If it rejects, nothing has been sent. `request`
   * holds the request's connection options, such as `ca` and `localAddress`.
   */
  async take(
    { host, port, secure }: ServiceInstance,
    request: ConnectionOptions,
    signal: AbortSignal,
  ): Promise<Socket> {
    const options = {
      ...request,
      host,
      port,
      path: undefined,
      signal: undefined,
      timeout: undefined,
      keepAliveInitialDelay: KEEP_ALIVE_MS,
      servername: request.servername ?? (isIP(host) ? '' : host),
    };
    // Node's own pool key is used, so that requests with different certificates or local addresses share no connection.
    const key = `${secure} ${globalAgent.getName(options)}`;
    const [kept, wake] = [...(this.idle.get(key) ?? [])].at(-1) ?? [];
    wake?.();
    if (kept) return kept;
    const socket = (secure ? connectSecurely(options) : connect(options)).setNoDelay().on('error', () => {});
    this.keys.set(socket, key);
    try {
      await once(socket, secure ? 'secureConnect' : 'connect', { signal });
    } catch (error) {
      socket.destroy();
      throw error;
    }
    return socket;
  }

  /**
   * Keeps a connection for reuse. `keepAlive` is the response's `Keep-Alive` header. If it says how long the server
   * keeps an idle connection, the pool drops the connection a second before that, or after `IDLE_MS` if that is sooner.
   */
  giveBack(socket: Socket, keepAlive: string = ''): void {
    const keptSeconds = new URLSearchParams(keepAlive.replaceAll(' ', '').replaceAll(',', '&')).get(
      'timeout',
    );
    const key = this.keys.get(socket)!;
    const sockets = this.idle.get(key) ?? new Map<Socket, () => void>();
    const idleMs = Math.min(IDLE_MS, 1000 * (Number(keptSeconds ?? Infinity) - 1));
    if (this.isClosed || !socket.writable || !(idleMs > 0) || sockets.size >= MAX_IDLE_PER_INSTANCE) {
      socket.destroy();
      return;
    }
    const wake = (): void => {
      for (const event of IDLE_EVENTS) socket.off(event, drop);
      socket.setTimeout(0).pause().ref();
      if (sockets.delete(socket) && sockets.size === 0) this.idle.delete(key);
    };
    const drop = (): void => {
      wake();
      socket.destroy();
    };
    for (const event of IDLE_EVENTS) socket.on(event, drop);
    socket.setTimeout(idleMs).resume().unref();
    sockets.set(socket, wake);
    this.idle.set(key, sockets);
  }

  close(): void {
    this.isClosed = true;
    for (const sockets of this.idle.values()) for (const socket of sockets.keys()) socket.destroy();
  }
}
