import type { Redis, RedisOptions } from 'ioredis';
import { messageOf, withDeadline } from '#common';
import { announcedEndpoint, type Endpoint, type RedisAddress } from './address.js';
import { ServerNames } from './server-names.js';

export type Driver = Pick<typeof import('ioredis'), 'Redis' | 'SentinelConnector'>;

/** Sends one command. Rejects on an error, and when the answer is overdue. */
export type Send = (command: string, args: (string | number)[]) => Promise<unknown>;

/** A frozen server never answers a goodbye. */
const GOODBYE_MS = 100;
/** The nodes of a Cluster may briefly disagree on who has a slot, and send a client round in a circle. */
const MAX_REDIRECTS = 5;

/** One try at opening a connection. */
interface Attempt {
  /** Those of the URL, in the order in which they are tried. */
  readonly endpoints: Endpoint[];
  readonly signal: AbortSignal;
}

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
    /** One of the registry's keys, by which its server is found in a Cluster. */
    private readonly key: string,
  ) {}

  /** The connection lasts until `signal` aborts. */
  async open(signal: AbortSignal): Promise<Send> {
    const attempt = { endpoints: this.inTurn(), signal };
    const client = await (this.address.mode === 'cluster' ? this.findShard(attempt) : this.connect(attempt));
    return (command, args) => withDeadline(this.timeoutMs, () => client.call(command, args), signal);
  }

  /**
   * All keys are in one slot, so a plain connection to the server that has it is enough. The Cluster client of
   * ioredis is of no use here: it needs the command CLUSTER, which Redis 6.2 counts as dangerous.
   */
  private async findShard(attempt: Attempt): Promise<Redis> {
    const errors: unknown[] = [];
    for (const seed of attempt.endpoints) {
      try {
        return await this.followRedirects(attempt, seed, MAX_REDIRECTS);
      } catch (error) {
        errors.push(error);
      }
    }
    // An answer, such as a refused login, says more than a host that is down.
    throw errors.find((error) => (error as Error).name === 'ReplyError') ?? errors[0];
  }

  private async followRedirects(attempt: Attempt, server: Endpoint, limit: number): Promise<Redis> {
    const client = await this.connect(attempt, server);
    try {
      await withDeadline(this.timeoutMs, () => client.exists(this.key), attempt.signal);
      return client;
    } catch (error) {
      client.disconnect();
      const movedTo = /^MOVED \d+ (\S+)/.exec(messageOf(error))?.[1];
      if (!movedTo || limit === 0) throw error;
      // A Cluster that does not know its own addresses names only the port.
      const { host, port } = announcedEndpoint(movedTo);
      return this.followRedirects(attempt, { host: host || server.host, port }, limit - 1);
    }
  }

  private async connect(attempt: Attempt, server?: Endpoint): Promise<Redis> {
    const { endpoints, signal } = attempt;
    signal.throwIfAborted();
    const client = this.create(attempt, server);
    signal.addEventListener('abort', () => client.disconnect());
    // The reason comes as an event, while the promise says only that the connection is closed.
    let cause: unknown;
    client.on('error', (error: unknown) => void (cause ??= error));
    const ended = new Promise((_, reject) => client.once('end', () => reject(new Error('not available'))));
    // Once the ping is answered, so are the login and the choice of database, which were sent before it.
    const greet = (): Promise<unknown> => Promise.race([client.connect().then(() => client.ping()), ended]);
    const serversAsked = server ? 1 : endpoints.length + 1;
    await withDeadline(this.timeoutMs * serversAsked, greet, signal).catch(
      (error: unknown) => void (cause ??= error),
    );
    // A database that does not exist is only an event too, and leaves the connection on database 0.
    if (!cause) return client;
    client.disconnect();
    throw cause;
  }

  private create({ endpoints, signal }: Attempt, server?: Endpoint): Redis {
    const { Redis, SentinelConnector } = this.driver;
    const { mode, master, db, username, password, sentinelPassword } = this.address;
    // A TLS socket can fail twice, and ioredis listens only once, so the second error would end the process.
    // Node itself listens to a socket that has a signal, also on those that ioredis opens out of our reach.
    const tls = this.address.tls && { ...this.address.tls(), signal };
    const names = tls && new ServerNames(tls, endpoints);
    const options: RedisOptions = {
      username,
      password,
      db,
      tls,
      // ioredis 5 knows no other, and XREAD answers in another shape under 3.
      protocol: 2,
      connectionName: 'muster',
      connectTimeout: this.timeoutMs,
      disconnectTimeout: GOODBYE_MS,
      autoResendUnfulfilledCommands: false,
      lazyConnect: true,
      enableOfflineQueue: false,
      retryStrategy: null,
      // The check needs INFO, which may be forbidden. A replica, or a server that is loading, refuses the first script.
      enableReadyCheck: false,
    };
    if (mode !== 'sentinel') {
      const { host, port } = server ?? endpoints[0]!;
      return new Redis({ ...options, host, port, tls: names?.tlsFor(host) });
    }
    return new Redis({
      ...options,
      sentinels: endpoints,
      name: master,
      sentinelPassword,
      sentinelTLS: tls,
      Connector: names?.sentinelConnector(SentinelConnector),
      natMap: names?.natMap,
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
