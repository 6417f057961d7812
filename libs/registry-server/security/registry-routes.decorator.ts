import { applyDecorators, SetMetadata, UseFilters, UseGuards, UseInterceptors } from '@nestjs/common';
import { HttpErrorFilter } from '../http/http-error.filter.js';
import { ReplyInterceptor } from '../http/reply.interceptor.js';
import { REGISTRY_CONTROLLER } from '../http/route.decorators.js';
import { RouteGuard } from '../http/route.guard.js';
import { ExcludeFromSwagger, VersionNeutral } from '../internals/nest-metadata.js';
import { IntakeGuard } from './intake.guard.js';
import { TrafficGuard } from './traffic.guard.js';

/**
 * Declares what every route of the registry goes through. Put it above `@Controller`, and import `SecurityModule` in
 * the controller's module. A further `@UseGuards` belongs above this decorator or on a handler, where it runs after
 * these guards and can use the request's context.
 */
export function RegistryRoutes(): ClassDecorator {
  return applyDecorators(
    UseGuards(RouteGuard, IntakeGuard, TrafficGuard),
    UseInterceptors(ReplyInterceptor),
    UseFilters(HttpErrorFilter),
    SetMetadata(REGISTRY_CONTROLLER, true),
    VersionNeutral(),
    ExcludeFromSwagger(),
  );
}
