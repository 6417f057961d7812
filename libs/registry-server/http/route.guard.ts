import { type CanActivate, type ExecutionContext, Injectable } from '@nestjs/common';
import { contextOf, type WithContext } from './request-context.js';
import { RouteTable } from './route-table.js';

/** Says that the router chose a handler which is not meant for this request, so that the next route can be tried. */
export class WrongRouteError extends Error {}

/**
 * Gives the request's context its route, and hands the context to the handler. It also corrects Express, which
 * ignores case although Eureka does not: `/apps/DELTA` asks for an application named DELTA, and not for the delta.
 */
@Injectable()
export class RouteGuard implements CanActivate {
  constructor(private readonly routes: RouteTable) {}

  canActivate(execution: ExecutionContext): boolean {
    const context = contextOf(execution);
    const route = context && this.routes.confirm(execution.getHandler(), context.segments);
    if (!route) throw new WrongRouteError();
    context.route = route;
    execution.switchToHttp().getResponse<WithContext>().context = context;
    return true;
  }
}
