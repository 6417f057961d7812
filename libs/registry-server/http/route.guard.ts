import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { type ArgumentsHost, type CanActivate, type ExecutionContext, Injectable } from '@nestjs/common';
import type { RequestContext, WithContext } from './request-context.js';

export interface FastifyReply {
  readonly raw: ServerResponse;
  getHeaders(): OutgoingHttpHeaders;
  hijack(): void;
}

/** The platform's adapter puts each of the registry's requests here as it arrives. */
export const contexts: WeakMap<IncomingMessage, RequestContext> = new WeakMap();

export class WrongRouteError extends Error {}

/** Gives a handler its context. Nest's routers also match what Eureka does not, such as `/apps/DELTA` for the delta. */
@Injectable()
export class RouteGuard implements CanActivate {
  canActivate(execution: ExecutionContext): boolean {
    const context = contextOf(execution);
    if (!context || context.route?.handler !== execution.getHandler()) throw new WrongRouteError();
    execution.switchToHttp().getResponse<WithContext>().context = context;
    return true;
  }
}

export function contextOf(host: ArgumentsHost): RequestContext | undefined {
  const request = host.switchToHttp().getRequest<IncomingMessage & { raw?: IncomingMessage }>();
  return contexts.get(request.raw ?? request);
}

/** Takes Node's response from the platform, which then sends nothing of its own. */
export function takeResponse(host: ArgumentsHost): ServerResponse {
  const response = host.switchToHttp().getResponse<ServerResponse | FastifyReply>();
  return 'hijack' in response ? hijack(response) : response;
}

/** Keeps the headers that the host's hooks have set, which Fastify would add only to a reply of its own. */
export function hijack(reply: FastifyReply): ServerResponse {
  reply.hijack();
  for (const [name, value] of Object.entries(reply.getHeaders())) if (value) reply.raw.setHeader(name, value);
  return reply.raw;
}
