import { Socket } from 'node:net';
import type { SecureContextOptions } from 'node:tls';
import type { buildConnector, Dispatcher } from 'undici';

type Connector = buildConnector.connector;

export interface ConnectionOptions {
  readonly connectTimeoutMs: number;
  readonly idleTimeoutMs: number;
  readonly connectionsPerHost: number;
  readonly tls?: SecureContextOptions;
  readonly proxy?: { readonly url: string; readonly authorization?: string };
}

/**
 * Keeps `sockets` equal to those that are connecting or open, because destroying a dispatcher does not reach one
 * that is still connecting. A shared `signal` would, but Node then keeps every socket for as long as the signal.
 */
export async function createDispatcher(
  options: ConnectionOptions,
  sockets: Set<Socket>,
): Promise<Dispatcher> {
  const { Agent, buildConnector, Pool, ProxyAgent } = await import('undici');
  const { connectTimeoutMs: timeout, idleTimeoutMs, connectionsPerHost, tls, proxy } = options;
  const tracked =
    (connect: Connector): Connector =>
    (target, callback) => {
      const socket: unknown = connect(target, callback);
      if (socket instanceof Socket) sockets.add(socket.once('close', () => sockets.delete(socket)));
    };
  const limits = {
    connections: connectionsPerHost,
    keepAliveTimeout: idleTimeoutMs,
    keepAliveMaxTimeout: idleTimeoutMs,
  };
  if (!proxy) return new Agent({ ...limits, connect: tracked(buildConnector({ timeout, ...tls })) });

  const trackedPool = (origin: string | URL, given: object): Dispatcher =>
    new Pool(origin, { ...given, connect: tracked((given as { connect: Connector }).connect) });
  return new ProxyAgent({
    ...limits,
    uri: proxy.url,
    token: proxy.authorization,
    // Many proxies allow CONNECT to port 443 only. HTTPS is tunnelled regardless.
    proxyTunnel: false,
    proxyTls: { timeout },
    requestTls: { timeout, ...tls },
    // A tunnel's pool takes `limits` from `given`; the pool that forwards plain HTTP is given none.
    factory: (origin, given) => trackedPool(origin, { ...limits, ...given }),
    clientFactory: trackedPool,
  });
}
