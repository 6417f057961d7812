import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { Injectable } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { hideBody } from '../http/hidden-body.js';
import { type FastifyReply, hijack } from '../http/node-response.js';
import { isDecodable } from '../http/paths.js';
import { RegistryUrls } from '../http/registry-urls.js';
import { attachContext, attachedContext } from '../http/request-context.js';
import { RouteTable } from '../http/route-table.js';
import { NotFoundHook } from '../internals/nest-routing.js';
import { interceptRequests } from '../internals/node-http.js';
import { UnknownPaths } from './unknown-paths.js';

// Fastify is not a dependency, so these types describe the part of its public API that is used here.
interface FastifyRequest {
  readonly raw: IncomingMessage;
}

type Handler = (request: FastifyRequest, reply: FastifyReply & { callNotFound(): void }) => unknown;

interface Fastify {
  addHook(
    name: 'preParsing',
    hook: (request: FastifyRequest, reply: FastifyReply, body: unknown, done: () => void) => void,
  ): void;
  route(options: { method: string[]; url: string; handler: Handler }): void;
  hasRoute(options: { method: string; url: string }): boolean;
  routing(request: IncomingMessage, response: ServerResponse): void;
}

/**
 * Fastify does not match a route parameter of over 100 characters, so a longer segment of the path is replaced before
 * routing. The handler still gets the real value, which it reads from the request's context.
 */
const LONG_SEGMENT = /[^/]{101,}/g;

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
    fastify.route({ method: ['GET', 'POST', 'PUT', 'DELETE'], url: `${this.urls.root}/*`, handler });
    for (const [url, { kind }] of this.routes.aliases) {
      if (kind === 'endpoint' && !fastify.hasRoute({ method: 'GET', url }))
        fastify.route({ method: ['GET'], url, handler });
    }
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
   * For a request to the registry, normalises the URL (see `RegistryUrls.usualUrl`) and hides the body from Fastify's
   * parsers.
   */
  private prepare(fastify: Fastify, { raw }: FastifyRequest, reply: FastifyReply, done: () => void): void {
    // A request that has a context already is on its second way through Fastify.
    const context = attachedContext(raw) ? undefined : this.urls.contextFor(raw, reply.raw);
    if (!context) return done();
    attachContext(context);
    if (!this.routes.claims(context.segments)) return done();
    if (!context.alias) hideBody(raw);
    const url = this.urls.usualUrl(context).replace(/^[^?]*/, (path) => path.replace(LONG_SEGMENT, '_'));
    if (url === raw.url) done();
    else routeAgain(fastify, raw, reply, url);
  }

  /** Returns a handler for requests that no controller has taken. Those that are the host app's go to `otherwise`. */
  private fallback(fastify: Fastify, otherwise: Handler): Handler {
    return (request, reply) => {
      const context = attachedContext(request.raw);
      if (!context) return otherwise(request, reply);
      const url = context.alias && this.urls.aliasedUrl(context);
      if (url && url !== request.raw.url) return routeAgain(fastify, request.raw, reply, url);
      hijack(reply);
      return this.unknownPaths.answer(context);
    };
  }
}

function routeAgain(fastify: Fastify, request: IncomingMessage, reply: FastifyReply, url: string): void {
  // Nest matches its middleware against `originalUrl` where there is one.
  fastify.routing(Object.assign(request, { url, originalUrl: url }), hijack(reply));
}
