import type { EventEmitter } from 'node:events';

const MIB = 1024 * 1024;

export interface RequestLimits {
  readonly perConnection: number;
  readonly requests: number;
  readonly requestsPerApplication: number;
  readonly bytes: number;
  readonly bytesPerApplication: number;
}

const LIMITS: RequestLimits = {
  perConnection: 16,
  requests: 20_000,
  requestsPerApplication: 10_000,
  bytes: 256 * MIB,
  bytesPerApplication: 64 * MIB,
};

/** A request that the node has no room for now. It is answered with 503 and `Retry-After`. */
export class BusyError extends Error {}

export interface OpenRequest {
  /** Whether the request has ended. Before it is answered, that means that its client has gone. */
  readonly hasEnded: () => boolean;
  /** Counts the answer's body until it has been sent. Throws `BusyError` if there is no room for it. */
  hold(body: Buffer): void;
  /** Stops counting the request. That also happens when its response or connection closes. */
  readonly end: () => void;
}

type Connection = Pick<EventEmitter, 'once'> & { readonly destroyed: boolean };

/** What the node, or one application, has open. A body that many requests share counts once. */
class Account {
  requests: number = 0;
  private bytes: number = 0;
  private readonly holders: Map<Buffer, number> = new Map();

  hasRoomFor(body: Buffer, limit: number): boolean {
    return this.bytes === 0 || this.holders.has(body) || this.bytes + body.length <= limit;
  }

  count(body: Buffer, change: 1 | -1): void {
    const before = this.holders.get(body) ?? 0;
    if (before + change === 0) this.holders.delete(body);
    else this.holders.set(body, before + change);
    if (before === 0 || before + change === 0) this.bytes += change * body.length;
  }
}

/** Limits the requests that wait for an answer, and the answers that wait for their clients to read them. */
export class OpenRequests {
  private readonly node: Account = new Account();
  private readonly applications: Map<string, Account> = new Map();
  private readonly connections: WeakMap<Connection, Set<OpenRequest>> = new WeakMap();

  constructor(private readonly limits: RequestLimits = LIMITS) {}

  /** Throws `BusyError` if there is no room for the request. */
  open(application: string, connection: Connection, response: Pick<EventEmitter, 'once'>): OpenRequest {
    const { node, limits } = this;
    const own = this.applications.get(application) ?? new Account();
    const neighbours = this.requestsOn(connection);
    if (connection.destroyed || neighbours.size >= limits.perConnection)
      throw new BusyError('This connection has too many unanswered requests.');
    if (node.requests >= limits.requests || own.requests >= limits.requestsPerApplication)
      throw new BusyError('Too many requests are waiting for their answers.');

    const accounts = [node, own];
    let held: Buffer | undefined;
    const request: OpenRequest = {
      hasEnded: () => !neighbours.has(request),
      hold: (body) => {
        if (request.hasEnded()) return;
        if (!node.hasRoomFor(body, limits.bytes) || !own.hasRoomFor(body, limits.bytesPerApplication))
          throw new BusyError('Too many answers are waiting for their clients to read them.');
        held = body;
        for (const account of accounts) account.count(body, 1);
      },
      end: () => {
        if (!neighbours.delete(request)) return;
        for (const account of accounts) {
          account.requests--;
          if (held) account.count(held, -1);
        }
        if (own.requests === 0) this.applications.delete(application);
      },
    };
    for (const account of accounts) account.requests++;
    this.applications.set(application, own);
    neighbours.add(request);
    response.once('close', request.end);
    return request;
  }

  /** A response that waits behind another on its connection does not close with it, so the connection is watched too. */
  private requestsOn(connection: Connection): Set<OpenRequest> {
    const known = this.connections.get(connection);
    if (known) return known;
    const requests = new Set<OpenRequest>();
    this.connections.set(connection, requests);
    connection.once('close', () => requests.forEach((request) => request.end()));
    return requests;
  }
}
