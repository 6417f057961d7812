import { once } from 'node:events';
import { globalAgent } from 'node:https';
import { connect, isIP, type Socket } from 'node:net';
import { connect as connectSecurely, type ConnectionOptions } from 'node:tls';
import type { ServiceInstance } from '#eureka-client';

/** Under the 5 s after which a Node server closes an idle connection. */
const IDLE_MS = 4000;
/** The default of Node's agent. */
const KEEP_ALIVE_MS = 1000;
const MAX_IDLE_PER_INSTANCE = 256;
const IDLE_EVENTS = ['data', 'end', 'timeout', 'close'];

/** Connections to instances, kept open between requests. */
export class SocketPool {
  private readonly idle = new Map<string, Map<Socket, () => void>>();
  private readonly keys = new WeakMap<Socket, string>();
  private isClosed = false;

  /** Rejects only if nothing has been sent. `request` has options such as `ca` and `localAddress`. */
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
    // Node's own key, which keeps a connection from a request with other certificates or another local address.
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

  /** `keepAlive` is the response's header of that name, in which a server may say how long it keeps the connection. */
  giveBack(socket: Socket, keepAlive: string = ''): void {
    const keptSeconds = new URLSearchParams(keepAlive.replaceAll(' ', '').replaceAll(',', '&')).get(
      'timeout',
    );
    const key = this.keys.get(socket)!;
    const sockets = this.idle.get(key) ?? new Map<Socket, () => void>();
    const idleMs = Math.min(IDLE_MS, 1000 * (Number(keptSeconds ?? Infinity) - 1));
    if (this.isClosed || !socket.writable || !(idleMs > 0) || sockets.size >= MAX_IDLE_PER_INSTANCE)
      return void socket.destroy();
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
    this.idle.set(key, sockets.set(socket, wake));
  }

  close(): void {
    this.isClosed = true;
    for (const sockets of this.idle.values()) for (const socket of sockets.keys()) socket.destroy();
  }
}
