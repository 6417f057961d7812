import type { Redis, RedisOptions } from 'ioredis';
import { messageOf, withDeadline } from '#common';
import { announcedEndpoint, type Endpoint, type RedisAddress } from './address.js';
import { errorToReport } from './misconfiguration.js';
import { askSentinel, onFailover, type SentinelAnswer } from './sentinel.js';
import { tlsWithServerName } from './server-names.js';

export type Driver = Pick<typeof import('ioredis'), 'Redis'>;

/** Sends one command to Redis. Rejects if Redis answers with an error, or does not answer within the timeout. */
export type Send = (command: string, args: (string | number)[]) => Promise<unknown>;

/** How long a closing connection waits for the server to close its side, which a frozen server never does. */
const DISCONNECT_TIMEOUT_MS = 100;
/**
 * The servers of a Redis Cluster may briefly disagree on which of them has a key, and redirect a client in a circle.
 */
const MAX_REDIRECTS = 5;
/** A node listens for failovers on at most this many Sentinels, since each takes a connection. */
const MAX_WATCHED_SENTINELS = 10;
const SENTINEL_RECONNECT_MS = 60_000;

/** One try at opening a connection. */
interface Attempt {
  /** The hosts in the configured URL, in the order in which they are tried. */
  readonly endpoints: Endpoint[];
  readonly signal: AbortSignal;
}

/**
 * Opens connections to the Redis server that holds the registry. A connection that breaks stays broken. By default
 * ioredis would reconnect, queue commands meanwhile, and send them again to whichever server it finds next. That would
 * hide the break from the node, which must compare all its records with Redis afterwards because Redis may have lost
 * writes.
 */
export class Connector {
  private turn = 0;

  constructor(
    private readonly driver: Driver,
    readonly address: RedisAddress,
    private readonly timeoutMs: number,
    /** Any one of the registry's keys. In a Redis Cluster, asking for it reveals which server holds the registry. */
    private readonly key: string,
  ) {}

  /** Opens one connection, which is closed when `signal` aborts. */
  async open(signal: AbortSignal): Promise<Send> {
    const attempt = { endpoints: this.inTurn(), signal };
    const client = await this.findServer(attempt);
    return (command, args) => withDeadline(this.timeoutMs, () => client.call(command, args), signal);
  }

  private findServer(attempt: Attempt): Promise<Redis> {
    if (this.address.mode === 'cluster') return this.findShard(attempt);
    if (this.address.mode === 'sentinel') return this.findMaster(attempt);
    return this.connect(attempt, this.serverOptions(attempt, attempt.endpoints[0]!));
  }

  /**
   * Connects to the server of a Redis Cluster that holds the registry. All the keys are in one slot, so a plain
   * connection to that server is enough. The Cluster client of ioredis is not used because it needs the command
   * CLUSTER, which Redis 6.2 forbids to a user without the `@dangerous` rights.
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
    throw errorToReport(errors);
  }

  private async followRedirects(attempt: Attempt, server: Endpoint, limit: number): Promise<Redis> {
    const client = await this.connect(attempt, this.serverOptions(attempt, server));
    try {
      await withDeadline(this.timeoutMs, () => client.exists(this.key), attempt.signal);
      return client;
    } catch (error) {
      client.disconnect();
      const movedTo = /^MOVED \d+ (\S+)/.exec(messageOf(error))?.[1];
      if (!movedTo || limit === 0) throw error;
      // A Cluster that does not know its own addresses redirects to a port alone, which means the same host.
      const { host, port } = announcedEndpoint(movedTo);
      return this.followRedirects(attempt, { host: host || server.host, port }, limit - 1);
    }
  }

  /**
   * Connects to the master that the Sentinels name, and closes that connection when they announce another master. The
   * Sentinel support in ioredis is not used because it has no public way to give each server its own TLS server name.
   */
  private async findMaster(attempt: Attempt): Promise<Redis> {
    const { master, otherSentinels } = await this.askSentinels(attempt);
    const client = await this.connect(attempt, this.serverOptions(attempt, master));
    const sentinels = new Map(
      [...attempt.endpoints, ...otherSentinels].map((each) => [`${each.host}:${each.port}`, each]),
    );
    for (const sentinel of [...sentinels.values()].slice(0, MAX_WATCHED_SENTINELS)) {
      // This connection carries no data, so it may reconnect, and its subscription may wait until it has.
      const listener = this.create(attempt, {
        ...this.sentinelOptions(attempt, sentinel),
        enableOfflineQueue: true,
        maxRetriesPerRequest: null,
        retryStrategy: () => SENTINEL_RECONNECT_MS,
      });
      onFailover(listener, this.address.master!, () => client.disconnect());
    }
    return client;
  }

  /** Returns the answer of the first Sentinel in the URL that knows the master. */
  private async askSentinels(attempt: Attempt): Promise<SentinelAnswer> {
    const name = this.address.master!;
    const errors: unknown[] = [];
    for (const endpoint of attempt.endpoints) {
      try {
        // A Sentinel's user may lack the right to PING, so the connection is tried with a command that it must have.
        const tryOut = (client: Redis): Promise<unknown> =>
          client.call('sentinel', 'get-master-addr-by-name', name);
        const sentinel = await this.connect(attempt, this.sentinelOptions(attempt, endpoint), tryOut);
        const ask = (): Promise<SentinelAnswer> => askSentinel(sentinel, name);
        return await withDeadline(this.timeoutMs, ask, attempt.signal).finally(() => sentinel.disconnect());
      } catch (error) {
        errors.push(error);
      }
    }
    const cause = errorToReport(errors);
    throw new Error(`no Sentinel names the master: ${messageOf(cause)}`, { cause });
  }

  /** Resolves with a client that has logged in, and whose server has answered `firstCommand`. */
  private async connect(
    attempt: Attempt,
    options: RedisOptions,
    firstCommand: (client: Redis) => Promise<unknown> = (client) => client.ping(),
  ): Promise<Redis> {
    const client = this.create(attempt, options);
    // ioredis reports why a connection failed in an event, and its promise says only that the connection is closed.
    let cause: unknown;
    const noteCause = (error: unknown): void => {
      cause ??= error;
    };
    client.on('error', noteCause);
    const ended = new Promise((_, reject) => client.once('end', () => reject(new Error('not available'))));
    // Redis answers in order, so once the first command is answered, the login and the choice of database have been
    // answered too.
    const greet = (): Promise<unknown> =>
      Promise.race([client.connect().then(() => firstCommand(client)), ended]);
    await withDeadline(this.timeoutMs, greet, attempt.signal).catch(noteCause);
    // That answer is not enough. If the database does not exist, ioredis only emits an error and stays on
    // database 0.
    if (!cause) return client;
    client.disconnect();
    throw cause;
  }

  /** Creates a client that has not connected yet, and that disconnects when the attempt's signal aborts. */
  private create({ signal }: Attempt, options: RedisOptions): Redis {
    signal.throwIfAborted();
    const client = new this.driver.Redis({
      // ioredis 5 speaks only version 2 of Redis's protocol, and under version 3 some replies have another shape.
      protocol: 2,
      connectTimeout: this.timeoutMs,
      disconnectTimeout: DISCONNECT_TIMEOUT_MS,
      autoResendUnfulfilledCommands: false,
      lazyConnect: true,
      enableOfflineQueue: false,
      retryStrategy: null,
      // The ready check needs the command INFO, which may be forbidden. It can be skipped, because a replica or a
      // server that is still loading refuses the node's first script anyway.
      enableReadyCheck: false,
      ...options,
    });
    signal.addEventListener('abort', () => client.disconnect());
    return client;
  }

  private serverOptions(attempt: Attempt, server: Endpoint): RedisOptions {
    const { username, password, db } = this.address;
    return { ...server, tls: this.tlsFor(attempt, server), username, password, db, connectionName: 'muster' };
  }

  private sentinelOptions(attempt: Attempt, sentinel: Endpoint): RedisOptions {
    return { ...sentinel, tls: this.tlsFor(attempt, sentinel), password: this.address.sentinelPassword };
  }

  private tlsFor({ endpoints, signal }: Attempt, { host }: Endpoint): RedisOptions['tls'] {
    // A TLS socket can emit two errors and ioredis listens only for the first, so the second would end the process.
    // Passing a signal prevents that, because Node then keeps an error listener of its own on the socket.
    const tls = this.address.tls && { ...this.address.tls(), signal };
    return tls && tlsWithServerName(tls, host, endpoints);
  }

  /**
   * Returns the URL's hosts, rotated by one for each pair of connections, since a node opens two at a time. A Sentinel
   * that names an outdated master is therefore not asked first at every reconnection.
   */
  private inTurn(): Endpoint[] {
    const { endpoints } = this.address;
    const first = Math.floor(this.turn++ / 2) % endpoints.length;
    return [...endpoints.slice(first), ...endpoints.slice(0, first)];
  }
}
