import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { ArgumentsHost } from '@nestjs/common';
import type { Source } from '../registry/change-log.js';
import { EUREKA_PEER } from '../registry/registry.js';
import type { Readiness } from '../registry/readiness.js';
import { type Reply, writeReply } from './reply.js';
import type { Access } from './route.decorators.js';

const NO_BODY = Buffer.alloc(0);
const CONTEXT = Symbol('RequestContext');

/** What the sender of a request may do. */
export interface Rights {
  /** The name of the user or token. It is absent when the sender has not logged in. */
  readonly name?: string;
  /** The applications to which the login is limited, in upper case. It is absent when there is no limit. */
  readonly apps?: ReadonlySet<string>;
  permits(access: Access, app?: string): boolean;
  /** Returns false if the login is limited to some applications, and `app` is not among them. */
  covers(app: string): boolean;
}

/** A registry that asks for no login lets everybody do everything. */
const ALL_RIGHTS: Rights = { permits: () => true, covers: () => true };

/**
 * Handlers take `@Res() { context }: WithContext` and return a `Reply`. They avoid `@Param()`, `@Body()` and plain
 * results because a host app's global pipes and interceptors would process those, and could change what Eureka's
 * clients send or receive.
 */
export interface WithContext {
  context: RequestContext;
}

/** A controller's method, as its decorators describe it. */
export interface Route {
  readonly method: string;
  /** The path below `/eureka`, such as `apps/:app/:id`. Routes that Eureka lacks start with `muster`. */
  readonly path: string;
  readonly segments: readonly string[];
  readonly access: Access;
  readonly controller: object;
  /** The name of the handler in its controller. */
  readonly name: string;
  readonly handler: (response: WithContext) => Reply | Promise<Reply>;
}

/** A second path for a route, outside `/eureka`, where Spring's users expect it: `/actuator/health`, for example. */
export interface Alias {
  /** The segments of the route's own path below `/eureka`. */
  readonly target: readonly string[];
  /**
   * A `page` is for people, and yields to a catch-all route, such as a single-page app, of the app that embeds the
   * registry. An `endpoint` is for programs. See `RouteTable.alias`.
   */
  readonly kind: 'page' | 'endpoint';
  /** For a path in an `AliasTree`, the decoded segments that follow the tree's root. */
  readonly rest?: readonly string[];
}

/** Second paths that cannot be listed, because users choose their parts: those below `/config`, for example. */
export interface AliasTree {
  /** The segments of the path that they all start with, which includes the context path. */
  readonly root: readonly string[];
  /** Returns the segments of the route that answers, or `undefined` if the request is not the tree's. */
  targetOf(method: string | undefined, rest: readonly string[]): readonly string[] | undefined;
}

/** What the URL of a request to the registry says. */
export interface Location {
  /** The path exactly as the client sent it, including the context path. */
  readonly rawPath: string;
  readonly rawQuery: string;
  /** The decoded segments below `/eureka`. For an alias, they are those of the route that it stands for. */
  readonly segments: readonly string[];
  readonly alias: Alias | undefined;
}

/**
 * One request to the registry. It looks the same whether it came through Express, Fastify or `FastLane`, which bypasses
 * both.
 */
export class RequestContext implements Location {
  readonly rawPath: string;
  readonly rawQuery: string;
  readonly segments: readonly string[];
  readonly alias: Alias | undefined;
  /** Whether `Intake` has checked the login, so that it does not do so again. */
  isTakenIn: boolean = false;
  /**
   * `Intake` sets the rights, and has checked them against the route's `@Requires` before the handler runs. They
   * stay `ALL_RIGHTS` if the registry has no login or the route is `open`.
   */
  rights: Rights = ALL_RIGHTS;
  /** `Intake` sets the body. For a POST, it has already inflated one that was sent with gzip. */
  body: Buffer = NO_BODY;
  private parsedQuery: URLSearchParams | undefined = undefined;

  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    location: Location,
    /** The route is `undefined` if none matches the method and the path. */
    readonly route: Route | undefined,
    private readonly readiness: Readiness,
  ) {
    this.rawPath = location.rawPath;
    this.rawQuery = location.rawQuery;
    this.segments = location.segments;
    this.alias = location.alias;
  }

  get headers(): IncomingHttpHeaders {
    return this.request.headers;
  }

  get query(): URLSearchParams {
    this.parsedQuery ??= new URLSearchParams(this.rawQuery);
    return this.parsedQuery;
  }

  /** The `:app` segment, in upper case. */
  get app(): string {
    return this.param(':app').toUpperCase();
  }

  get id(): string {
    return this.param(':id');
  }

  /** Whether the sender says that it is a peer which passes on somebody else's write, and has the role for that. */
  get replication(): boolean {
    return this.headers['x-netflix-discovery-replication'] === 'true' && this.rights.permits('peer');
  }

  /** The sender as the log names them: their login, if they have one, and their address. */
  get actor(): string {
    const address = this.request.socket.remoteAddress ?? 'an unknown address';
    return this.rights.name === undefined ? address : `${this.rights.name} at ${address}`;
  }

  get source(): Source {
    return { origin: this.replication ? EUREKA_PEER.origin : 'local', actor: this.actor };
  }

  /** Returns the value of a route parameter such as `:id`, or an empty string if the route has no such parameter. */
  param(name: string): string {
    return this.segments[this.route?.segments.indexOf(name) ?? -1] ?? '';
  }

  send(reply: Reply): void {
    const { response } = this;
    // A client that keeps using its connection would otherwise hold a closing server open for good.
    if (this.readiness.stopping && !response.headersSent) response.setHeader('connection', 'close');
    writeReply(response, reply);
  }
}

type CarriesContext = IncomingMessage & { [CONTEXT]?: RequestContext };

/** Keeps a context with its request, where the guards, the interceptor and the filter can find it. */
export function attachContext(context: RequestContext): void {
  (context.request as CarriesContext)[CONTEXT] = context;
}

export function attachedContext(request: IncomingMessage): RequestContext | undefined {
  return (request as CarriesContext)[CONTEXT];
}

/** Returns the context of the request that Nest is handling. Fastify keeps Node's own request in `raw`. */
export function contextOf(host: ArgumentsHost): RequestContext | undefined {
  const request = host.switchToHttp().getRequest<IncomingMessage & { raw?: IncomingMessage }>();
  return attachedContext(request.raw ?? request);
}
