import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { Source } from '../registry/change-log.js';
import { EUREKA_PEER } from '../registry/registry.js';
import type { Access, BoundRoute } from './route.js';

const NO_BODY = Buffer.alloc(0);

/** What the sender of a call may do. */
export interface Rights {
  /** Absent when there is no login. */
  readonly name?: string;
  permits(access: Access, app?: string): boolean;
}

const NO_LOGIN: Rights = { permits: () => true };

/** One request to the registry, the same whether it came through Express or ahead of it. */
export class Call {
  /** Inflated. Read after the filters, and only for routes that take one. */
  body: Buffer = NO_BODY;
  /** The route's own need has been checked against these before its handler runs. */
  rights: Rights = NO_LOGIN;
  /** Whether the sender says that it is a peer, and has the right to. */
  replication: boolean;
  private parsedQuery: URLSearchParams | undefined = undefined;

  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    /** `undefined` when the path is the registry's but matches nothing. Filters see those calls too. */
    readonly route: BoundRoute | undefined,
    /** Decoded, below `/eureka`. */
    readonly segments: readonly string[],
    /** As sent, with the context path. */
    readonly rawPath: string,
    readonly rawQuery: string,
  ) {
    this.replication = request.headers['x-netflix-discovery-replication'] === 'true';
  }

  get headers(): IncomingHttpHeaders {
    return this.request.headers;
  }

  get query(): URLSearchParams {
    return (this.parsedQuery ??= new URLSearchParams(this.rawQuery));
  }

  /** The `:app` segment, in upper case. */
  get app(): string {
    return this.param('app').toUpperCase();
  }

  get id(): string {
    return this.param('id');
  }

  /** Who to name in the log. */
  get actor(): string {
    const address = this.request.socket.remoteAddress ?? 'an unknown address';
    return this.rights.name === undefined ? address : `${this.rights.name} at ${address}`;
  }

  get source(): Source {
    return { origin: this.replication ? EUREKA_PEER.origin : 'local', actor: this.actor };
  }

  /** Empty when the route has no such parameter. */
  param(name: string): string {
    return this.segments[this.route?.params.get(name) ?? -1] ?? '';
  }
}
