import { type CanActivate, type ExecutionContext, Injectable } from '@nestjs/common';
import { contextOf, type WithContext } from './request-context.js';

/** Says that the router chose a handler which is not meant for this request, so that the next route can be tried. */
export class WrongRouteError extends Error {}

/**
 * Hands the request's `RequestContext` to the handler, provided that the handler is that of the context's route.
 * Express may choose another one, because it ignores case although Eureka does not: `/apps/DELTA` asks for an
 * application named DELTA, and not for the delta.
 */
@Injectable()
export class RouteGuard implements CanActivate {
  canActivate(execution: ExecutionContext): boolean {
    const context = contextOf(execution);
    if (!context || context.route?.handler !== execution.getHandler()) throw new WrongRouteError();
    execution.switchToHttp().getResponse<WithContext>().context = context;
    return true;
  }
}
