import {
  applyDecorators,
  SetMetadata,
  UseFilters,
  UseGuards,
  UseInterceptors,
  VERSION_NEUTRAL,
} from '@nestjs/common';
import { VERSION_METADATA } from '@nestjs/common/constants.js';
import { HttpErrorFilter } from '../http/http-error.filter.js';
import { ReplyInterceptor } from '../http/reply.interceptor.js';
import { REGISTRY_CONTROLLER } from '../http/route.decorators.js';
import { RouteGuard } from '../http/route.guard.js';
import { RolesGuard } from './roles.guard.js';
import { TrafficGuard } from './traffic.guard.js';

/** Stands above each `@Controller` of the registry, whose module must import `SecurityModule`. */
export function RegistryRoutes(): ClassDecorator {
  return applyDecorators(
    UseGuards(RouteGuard, RolesGuard, TrafficGuard),
    UseInterceptors(ReplyInterceptor),
    UseFilters(HttpErrorFilter),
    SetMetadata(REGISTRY_CONTROLLER, true),
    SetMetadata(VERSION_METADATA, VERSION_NEUTRAL),
    // What @ApiExcludeController() sets, for a host that has @nestjs/swagger.
    SetMetadata('swagger/apiExcludeController', [true]),
  );
}
