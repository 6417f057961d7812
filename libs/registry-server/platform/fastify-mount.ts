import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { Injectable } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { hasBody } from '../http/body-reader.js';
import { type FastifyReply, hijack } from '../http/node-response.js';
import { isDecodable, pathOf } from '../http/paths.js';
import { RegistryUrls } from '../http/registry-urls.js';
import { attachContext, attachedContext } from '../http/request-context.js';
import { RouteTable } from '../http/route-table.js';
import { NotFoundHook } from '../internals/nest-routing.js';
import { interceptRequests } from '../internals/node-http.js';
import { Intake } from '../security/intake.guard.js';
import { UnknownPaths } from './unknown-paths.js';

// Fastify is not a dependency, so these types describe the part of its public API that is used here.
interface FastifyRequest {
  readonly raw: IncomingMessage;
  readonly is404: boolean;
  /** What is assigned here is laid over the headers that were sent, for Fastify's eyes only. */
  headers: object;
}

type Handler = (request: FastifyRequest, reply: FastifyReply & { callNotFound(): void }) => unknown;

interface RouterOptions {
  readonly maxParamLength?: number;
}

interface Fastify {
  readonly initialConfig: RouterOptions & { readonly routerOptions?: RouterOptions };
  addHook(
    name: 'preParsing',
    hook: (request: FastifyRequest, reply: FastifyReply, body: unknown, done: () => void) => void,
  ): void;
  route(options: { method: string[]; url: string; handler: Handler; preParsing?: Handler }): void;
  hasRoute(options: { method: string; url: string }): boolean;
  routing(request: IncomingMessage, response: ServerResponse): void;
}

const DEFAULT_MAX_PARAM_LENGTH = 100;

/** Fastify parses no body for a request that seems to have these headers. */
const NO_BODY = { 'content-type': undefined, 'content-length': undefined, 'transfer-encoding': undefined };

/**
 * Fits the registry into a Fastify app. Fastify chooses a route before it runs any hook or middleware. A request with a
 * URL such as `/eureka/v2/apps/` is therefore given to Fastify a second time, with the URL normalised to
 * `/eureka/apps`.
 */
@Injectable()
export class FastifyMount {
  constructor(
    private readonly urls: RegistryUrls,
    private readonly routes: RouteTable,
    private readonly intake: Intake,
    private readonly unknownPaths: UnknownPaths,
  ) {}

  /** Call this in `onModuleInit`, when Nest has mounted the routes. */
  mount(adapter: AbstractHttpAdapter): NotFoundHook {
    const fastify = adapter.getInstance<Fastify>();
    interceptRequests(adapter.getHttpServer() as Server, this.refuseUndecodable.bind(this));
    fastify.addHook('preParsing', (request, reply, _body, done) =>
      this.prepare(fastify, request, reply, done),
    );

    // These routes keep the app's own catch-all route, such as that of a single-page app, from taking requests below
    // `/eureka` or for an endpoint such as `/actuator/health`.
    const handler = this.fallback(fastify, (_, reply) => reply.callNotFound());
    fastify.route({
      method: ['GET', 'POST', 'PUT', 'DELETE'],
      url: `${this.urls.root}/*`,
      // An unknown path is answered with 404 whatever its body is.
      preParsing: async (request) => {
        request.headers = NO_BODY;
      },
      handler,
    });
    const claim = (method: string, url: string): void => {
      if (!fastify.hasRoute({ method, url })) fastify.route({ method: [method], url, handler });
    };
    for (const [url, { kind }] of this.routes.aliases) if (kind === 'endpoint') claim('GET', url);
    for (const { root } of this.routes.aliasTrees)
      for (const method of ['GET', 'POST']) claim(method, pathOf([...root, '*']));
    return new NotFoundHook(adapter, (nestHandler) => this.fallback(fastify, nestHandler as Handler));
  }

  /** Fastify would answer a path with a broken escape in words of its own, before any hook could see it. */
  private refuseUndecodable(request: IncomingMessage, response: ServerResponse): boolean {
    const context = request.url?.includes('%') ? this.urls.contextFor(request, response) : undefined;
    if (!context || isDecodable(context.rawPath)) return false;
    this.unknownPaths.answer(context);
    return true;
  }

  /**
   * For a request to the registry, takes the body before Fastify's parsers can, and normalises the URL (see
   * `RegistryUrls.usualUrl`).
   */
  private prepare(fastify: Fastify, request: FastifyRequest, reply: FastifyReply, done: () => void): void {
    const { raw } = request;
    const earlier = attachedContext(raw);
    const context = earlier ?? this.urls.contextFor(raw, reply.raw);
    if (!context) return done();
    attachContext(context);
    // The app may have a route of its own below `/eureka`, and that route needs its body.
    if (context.route || request.is404) request.headers = NO_BODY;
    // A request that had a context already is being routed again, and has been prepared.
    if (!context.route || earlier) return done();

    const url = this.urls.usualUrl(context);
    const next = (): void => (url === raw.url ? done() : routeAgain(fastify, raw, reply, url));
    if (hasBody(raw)) void this.intake.takeBeforeParsers(context, next);
    else next();
  }

  /** Returns a handler for requests that no controller has taken. Those that are the host app's go to `otherwise`. */
  private fallback(fastify: Fastify, otherwise: Handler): Handler {
    return (request, reply) => {
      const context = attachedContext(request.raw);
      if (!context) return otherwise(request, reply);
      const url = context.alias
        ? this.urls.aliasedUrl(context)
        : withShortSegments(fastify, request.raw.url!);
      if (context.route && url !== request.raw.url) return routeAgain(fastify, request.raw, reply, url);
      hijack(reply);
      return this.unknownPaths.answer(context);
    };
  }
}

/**
 * Fastify does not match a route parameter that is longer than its `maxParamLength`, so such a segment is replaced
 * before the request is routed again. The handler still gets the real value, which it reads from the request's context.
 */
function withShortSegments({ initialConfig }: Fastify, url: string): string {
  // The limit can be set in two places, and the one that the app did not use may show the default.
  const limit = Math.min(
    initialConfig.maxParamLength ?? DEFAULT_MAX_PARAM_LENGTH,
    initialConfig.routerOptions?.maxParamLength ?? DEFAULT_MAX_PARAM_LENGTH,
  );
  const shorten = (segment: string): string => (segment.length > limit ? '_' : segment);
  return url.replace(/^[^?]*/, (path) => path.split('/').map(shorten).join('/'));
}

function routeAgain(fastify: Fastify, request: IncomingMessage, reply: FastifyReply, url: string): void {
  // Nest matches its middleware against `originalUrl` where there is one.
  fastify.routing(Object.assign(request, { url, originalUrl: url }), hijack(reply));
}
