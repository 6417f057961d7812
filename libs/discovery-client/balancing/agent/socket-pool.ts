import { once } from 'node:events';
import { globalAgent } from 'node:https';
import { connect, isIP, type Socket } from 'node:net';
import { connect as connectSecurely, type ConnectionOptions } from 'node:tls';
import { withDeadline } from '#common';
import type { ServiceInstance } from '#eureka-client';

const CONNECT_TIMEOUT_MS = 10_000;
/** Under the 5 s after which a Node server closes an idle connection. */
const IDLE_MS = 4000;
const MAX_IDLE_PER_INSTANCE = 256;
const IDLE_EVENTS = ['data', 'end', 'timeout', 'close'];

/** Connections to instances, kept open between requests. */
export class SocketPool {
  private readonly idle = new Map<string, Map<Socket, () => void>>();
  private readonly keys = new WeakMap<Socket, string>();
  private isClosed = false;

  /** Rejects only if nothing has been sent. `tls` has the request's options, such as `ca`. */
  async take(
    { host, port, secure }: ServiceInstance,
    tls: ConnectionOptions,
    signal: AbortSignal | undefined,
  ): Promise<Socket> {
    const options = {
      ...tls,
      host,
      port,
      path: undefined,
      signal: undefined,
      timeout: undefined,
      servername: isIP(host) ? '' : host,
    };
    // Node's own key, which keeps a connection from a request with other certificates.
    const key = secure ? globalAgent.getName(options) : `${host} ${port}`;
    const [kept, wake] = [...(this.idle.get(key) ?? [])].at(-1) ?? [];
    wake?.();
    if (kept) return kept;
    const socket = (secure ? connectSecurely(options) : connect(port, host))
      .setNoDelay()
      .on('error', () => {});
    this.keys.set(socket, key);
    try {
      await withDeadline(
        CONNECT_TIMEOUT_MS,
        () => once(socket, secure ? 'secureConnect' : 'connect'),
        signal,
      );
    } catch (error) {
      socket.destroy();
      throw error;
    }
    return socket;
  }

  /** `keptMs` is how long the server says that it keeps the connection. */
  giveBack(socket: Socket, keptMs: number): void {
    const key = this.keys.get(socket)!;
    const sockets = this.idle.get(key) ?? new Map<Socket, () => void>();
    const idleMs = Math.min(IDLE_MS, keptMs - 1000);
    if (this.isClosed || !socket.writable || idleMs <= 0 || sockets.size >= MAX_IDLE_PER_INSTANCE)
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
