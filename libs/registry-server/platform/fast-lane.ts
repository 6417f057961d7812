import type { RequestListener, Server } from 'node:http';
import { Injectable } from '@nestjs/common';
import { BodyReader, hasBody } from '../http/body-reader.js';
import { sendError } from '../http/http-error.filter.js';
import { atEndOfTurn } from '../http/reply.js';
import type { RequestContext } from '../http/request-context.js';
import { RouteTable } from '../http/route-table.js';
import { AccessPolicy } from '../security/roles.guard.js';
import { TrafficLimits } from '../security/traffic.guard.js';
import { LimitSettings } from '../settings/limit-settings.js';

/** Calls the guards' rules and the controllers directly. A heartbeat costs four times as much through Nest. */
@Injectable()
export class FastLane {
  private readonly bodies = new BodyReader();

  constructor(
    private readonly routes: RouteTable,
    private readonly access: AccessPolicy,
    private readonly traffic: TrafficLimits,
    private readonly limits: LimitSettings,
  ) {}

  /** Takes the registry's requests before the platform sees them. */
  open(server: Server, takes?: (context: RequestContext) => boolean): void {
    const others = server.listeners('request') as RequestListener[];
    server.removeAllListeners('request').on('request', (request, response) => {
      const context = this.routes.match(request, response);
      if (context && takes?.(context) !== false) this.admit(context, this.answer);
      else for (const listener of others) listener(request, response);
    });
  }

  /** Checks the sender's role, then reads the body. It answers a request that fails, and gives the others to `next`. */
  admit(context: RequestContext, next: (context: RequestContext) => void): void {
    const { request, route } = context;
    const fail = (error: unknown): void => sendError(context, error);
    try {
      this.access.check(context);
    } catch (error) {
      return fail(error);
    }
    if (!route) return context.send(this.routes.notFound(context));
    if (!hasBody(request)) return next(context);
    const limit = route.access === 'peer' ? this.limits.maxBatchBytes : this.limits.maxBodyBytes;
    this.bodies[route.method === 'POST' ? 'read' : 'receive'](request, limit).then((body) => {
      context.body = body;
      atEndOfTurn(() => next(context));
    }, fail);
  }

  readonly answer = (context: RequestContext): void => {
    const { controller, handler } = context.route!;
    try {
      const turn = this.traffic.check(context);
      const reply = turn
        ? turn.then(() => handler.call(controller, { context }))
        : handler.call(controller, { context });
      if (!(reply instanceof Promise)) return context.send(reply);
      reply.then((ready) => context.send(ready)).catch((error: unknown) => sendError(context, error));
    } catch (error) {
      sendError(context, error);
    }
  };
}
