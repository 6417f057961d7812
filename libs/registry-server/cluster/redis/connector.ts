import type { Cluster, Redis, RedisOptions } from 'ioredis';
import { withDeadline } from '#common';
import type { Endpoint, RedisAddress } from './address.js';
import { ServerNames } from './server-names.js';

export type Driver = Pick<typeof import('ioredis'), 'Redis' | 'Cluster' | 'SentinelConnector'>;

/** Sends one command. Rejects on an error, and when the answer is overdue. */
export type Send = (command: string, args: (string | number)[]) => Promise<unknown>;

/** A frozen server never answers a goodbye. */
const GOODBYE_MS = 100;

/**
 * Opens connections that never mend themselves. Left alone, ioredis would queue commands without limit, send them
 * again to whichever server it finds next, and stay with a master that has become a replica. A node has to notice
 * each of those, because Redis may have lost writes.
 */
export class Connector {
  private turn = 0;

  constructor(
    private readonly driver: Driver,
    readonly address: RedisAddress,
    private readonly timeoutMs: number,
  ) {}

  /** The connection lasts until `signal` aborts. */
  async open(signal: AbortSignal): Promise<Send> {
    signal.throwIfAborted();
    const client = this.create(signal);
    signal.addEventListener('abort', () => client.disconnect());
    // The reason comes as an event, while the promise says only that the connection is closed.
    let cause: unknown;
    const note = (error: unknown): void => void (cause ??= error);
    client.on('error', note).on('node error', note);
    // With a Cluster that is down, connect() never settles.
    const ended = new Promise((_, reject) => client.once('end', () => reject(new Error('not available'))));
    const connect = (): Promise<unknown> => Promise.race([client.connect(), ended]);
    await withDeadline(this.timeoutMs * (this.address.endpoints.length + 1), connect, signal).catch(
      (error: unknown) => Promise.reject(cause ?? error),
    );
    // A database that does not exist is only an event too, and leaves the connection on database 0.
    if (cause && this.address.mode !== 'cluster') throw cause;
    return (command, args) => withDeadline(this.timeoutMs, () => client.call(command, args), signal);
  }

  private create(signal: AbortSignal): Redis | Cluster {
    const { Redis, Cluster, SentinelConnector } = this.driver;
    const { mode, master, db, username, password, sentinelPassword } = this.address;
    // A TLS socket can fail twice, and ioredis listens only once, so the second error would end the process.
    // Node itself listens to a socket that has a signal, also on those that ioredis opens out of our reach.
    const tls = this.address.tls && { ...this.address.tls(), signal };
    const endpoints = this.inTurn();
    const names = tls && new ServerNames(tls, endpoints);
    const options = {
      username,
      password,
      tls,
      // ioredis 5 knows no other, and XREAD answers in another shape under 3.
      protocol: 2 as const,
      connectionName: 'muster',
      connectTimeout: this.timeoutMs,
      disconnectTimeout: GOODBYE_MS,
      autoResendUnfulfilledCommands: false,
    };
    if (mode === 'cluster') {
      const seeds = endpoints.map((endpoint) => ({ ...endpoint, tls: names?.tlsFor(endpoint.host) }));
      return new Cluster(seeds, {
        natMap: names?.announced,
        redisOptions: options,
        lazyConnect: true,
        clusterRetryStrategy: () => null,
        retryDelayOnFailover: 0,
        retryDelayOnClusterDown: 0,
        slotsRefreshTimeout: this.timeoutMs,
        // Certificates name hosts, not the addresses that ioredis would put in their place.
        dnsLookup: (host, done) => done(null, host),
      });
    }
    const single: RedisOptions = {
      ...options,
      db,
      lazyConnect: true,
      enableOfflineQueue: false,
      retryStrategy: null,
    };
    if (mode === 'single') {
      const { host, port } = endpoints[0]!;
      return new Redis({
        ...single,
        host,
        port,
        tls: names?.tlsFor(host),
      });
    }
    return new Redis({
      ...single,
      sentinels: endpoints,
      name: master,
      sentinelPassword,
      sentinelTLS: tls,
      Connector: names?.sentinelConnector(SentinelConnector),
      natMap: names?.announced,
      enableTLSForSentinelMode: tls !== undefined,
      sentinelCommandTimeout: this.timeoutMs,
      sentinelRetryStrategy: () => null,
      failoverDetector: true,
    });
  }

  /** Each pair of connections starts at the next host, so that one Sentinel with old changes cannot mislead for good. */
  private inTurn(): Endpoint[] {
    const endpoints = this.address.endpoints.map((endpoint) => ({ ...endpoint }));
    const first = Math.floor(this.turn++ / 2) % endpoints.length;
    return [...endpoints.slice(first), ...endpoints.slice(0, first)];
  }
}
