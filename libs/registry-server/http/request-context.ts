import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { Source } from '../registry/change-log.js';
import { EUREKA_PEER } from '../registry/registry.js';
import type { Readiness } from '../registry/readiness.js';
import { type Reply, writeReply } from './reply.js';
import type { Access } from './route.decorators.js';

const NO_BODY = Buffer.alloc(0);

/** What the sender of a request may do. */
export interface Rights {
  /** Absent when there is no login. */
  readonly name?: string;
  permits(access: Access, app?: string): boolean;
  /** False if the login is limited to other applications. */
  covers(app: string): boolean;
}

const NO_LOGIN: Rights = { permits: () => true, covers: () => true };

/**
 * Handlers take `@Res() { context }: WithContext` and return a `Reply`. A host's global pipes would see `@Param()`,
 * `@Body()` and custom decorators, and its interceptors any result that Nest sends, so either could change the wire.
 */
export interface WithContext {
  context: RequestContext;
}

/** A controller's method, as its decorators describe it. */
export interface Route {
  readonly method: string;
  /** Below `/eureka`, such as `apps/:app/:id`. Muster's own routes start with `muster`. */
  readonly path: string;
  readonly segments: readonly string[];
  readonly access: Access;
  readonly controller: object;
  readonly handler: (response: WithContext) => Reply | Promise<Reply>;
}

/** One request to the registry, the same through Express, Fastify and the fast lane. */
export class RequestContext {
  /** Inflated. Read only if the sender may use the route. */
  body: Buffer = NO_BODY;
  /** The route's own need has been checked against these before its handler runs. */
  rights: Rights = NO_LOGIN;
  /** Whether the sender says that it is a peer, and has the right to. */
  replication: boolean;
  private parsedQuery: URLSearchParams | undefined = undefined;

  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    /** `undefined` when the path is the registry's but matches nothing. */
    readonly route: Route | undefined,
    /** Decoded, below `/eureka`. */
    readonly segments: readonly string[],
    /** As sent, with the context path. */
    readonly rawPath: string,
    readonly rawQuery: string,
    private readonly readiness: Readiness,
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
    return this.param(':app').toUpperCase();
  }

  get id(): string {
    return this.param(':id');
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
    return this.segments[this.route?.segments.indexOf(name) ?? -1] ?? '';
  }

  send(reply: Reply): void {
    // A busy keep-alive connection would otherwise hold a closing server open for good.
    if (this.readiness.stopping) this.response.shouldKeepAlive = false;
    writeReply(this.response, reply);
  }
}
