import type { IncomingMessage, ServerResponse } from 'node:http';
import { Injectable } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { hasBody } from '../http/body-reader.js';
import { NOT_FOUND } from '../http/reply.js';
import type { RequestContext } from '../http/request-context.js';
import { contexts, type FastifyReply, hijack } from '../http/route.guard.js';
import { RouteTable } from '../http/route-table.js';
import { FastLane } from './fast-lane.js';

type Next = (error?: unknown) => void;
type Middleware = (request: IncomingMessage, response: ServerResponse, next: Next) => void;
type FastifyHandler = (request: FastifyRequest, reply: FastifyReply & { callNotFound(): void }) => unknown;

interface ExpressRouter {
  readonly stack: { match(path: string): boolean }[];
  readonly handle: Middleware;
}

interface FastifyRequest {
  readonly raw: IncomingMessage;
  headers: object;
}

interface Fastify {
  addHook(
    name: 'preParsing',
    hook: (request: FastifyRequest, reply: FastifyReply, body: unknown, next: Next) => void,
  ): void;
  route(options: { method: string[]; url: string; handler: FastifyHandler }): void;
  hasRoute(options: { method: string; url: string }): boolean;
  routing(request: IncomingMessage, response: ServerResponse): void;
}

/** Fastify routes no longer parameter. The handler reads the real one from its context. */
const LONG_PARAMETER = /[^/]{101,}/g;

/**
 * Does two things that Nest has no mechanism for. It reads a body before the host's parsers, whose limits and formats
 * are not Eureka's. And it routes a request again when nothing answered it as it was spelt, so that the host's
 * middleware first sees the URL that was sent, and no spelling gets past middleware on the usual one.
 */
@Injectable()
export class PlatformAdapters {
  constructor(
    private readonly routes: RouteTable,
    private readonly lane: FastLane,
  ) {}

  express(adapter: AbstractHttpAdapter): void {
    const instance = adapter.getInstance<ExpressRouter & { router?: ExpressRouter }>();
    const router = instance.router ?? instance;
    // body-parser 1 leaves a request with this flag alone, and body-parser 2 one that has been read.
    adapter.use(((request, response, next) =>
      this.receive(request, response, () => {
        if (contexts.has(request)) Object.assign(request, { _body: true });
        next();
      })) satisfies Middleware);
    router.stack.unshift(router.stack.pop()!);

    const reroute: Middleware = (request, response, next) => {
      const context = contexts.get(request);
      if (!context) return next();
      // Only the layers that no earlier spelling matched, so that none runs twice.
      let unused = router.stack.filter((layer) => !context.route || !layer.match(context.rawPath));
      const spellings = this.routes.spellingsOf(context);
      const step: Next = (error) => {
        const path = spellings.shift();
        if (error) return next(error);
        if (!path) return this.notFound(context);
        const stack = unused.filter((layer) => layer.match(path));
        unused = unused.filter((layer) => !stack.includes(layer));
        request.url = withQuery(path, context);
        (Object.create(router, { stack: { value: stack } }) as ExpressRouter).handle(request, response, step);
      };
      step();
    };
    // The dashboard gives way to pages that other modules mount later, and the API does not.
    adapter.use(((request, response, next) =>
      contexts.get(request)?.route?.segments[1] === 'dashboard' && !request.url?.includes('/eureka/')
        ? next()
        : reroute(request, response, next)) satisfies Middleware);
    beforeNotFound(adapter, (handler) => (adapter.use(reroute), handler));
  }

  fastify(adapter: AbstractHttpAdapter): void {
    const fastify = adapter.getInstance<Fastify>();
    const pending = new WeakMap<RequestContext, string[]>();
    fastify.addHook('preParsing', (request, reply, _body, next) => {
      const hideBody = (): void => {
        if (contexts.has(request.raw))
          request.headers = {
            'content-type': undefined,
            'content-length': undefined,
            'transfer-encoding': undefined,
          };
        next();
      };
      if (contexts.has(request.raw)) hideBody();
      else this.receive(request.raw, reply.raw, hideBody);
    });
    const reroute =
      (otherwise: FastifyHandler): FastifyHandler =>
      (request, reply) => {
        const context = contexts.get(request.raw);
        if (!context) return otherwise(request, reply);
        const response = hijack(reply);
        const spellings = this.routes.spellingsOf(context).map((path) => path.replace(LONG_PARAMETER, '_'));
        if (!pending.has(context))
          pending.set(
            context,
            spellings.filter((path) => path !== context.rawPath),
          );
        const path = pending.get(context)!.shift();
        if (!path) return this.notFound(context);
        const url = withQuery(path, context);
        return fastify.routing(Object.assign(request.raw, { url, originalUrl: url }), response);
      };
    const handler = reroute((_, reply) => reply.callNotFound());
    fastify.route({
      method: ['GET', 'POST', 'PUT', 'DELETE'],
      url: `${this.routes.contextPath}/eureka/*`,
      handler,
    });
    for (const [url, target] of this.routes.aliases) {
      if (target[1] !== 'dashboard' && !fastify.hasRoute({ method: 'GET', url }))
        fastify.route({ method: ['GET'], url, handler });
    }
    beforeNotFound(adapter, (notFound) => reroute(notFound as FastifyHandler));
  }

  private receive(request: IncomingMessage, response: ServerResponse, next: () => void): void {
    const context = this.routes.match(request, response);
    if (context) contexts.set(request, context);
    if (context?.route && hasBody(request)) this.lane.admit(context, next);
    else next();
  }

  private notFound(context: RequestContext): void {
    if (context.route) context.send(NOT_FOUND);
    else this.lane.admit(context, this.lane.answer);
  }
}

/** Nest sets its handler for unknown paths after every module's `onModuleInit`. */
function beforeNotFound(adapter: AbstractHttpAdapter, wrap: (handler: Function) => Function): void {
  const set = adapter.setNotFoundHandler.bind(adapter) as (...args: unknown[]) => unknown;
  adapter.setNotFoundHandler = (handler: Function, ...rest: unknown[]) => set(wrap(handler), ...rest);
}

function withQuery(path: string, { rawQuery }: RequestContext): string {
  return rawQuery ? `${path}?${rawQuery}` : path;
}
