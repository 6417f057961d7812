import type { CanActivate, Type } from '@nestjs/common';
import type { ModuleRef } from '@nestjs/core';
import { HttpErrorFilter } from '../http/http-error.filter.js';
import { ReplyInterceptor } from '../http/reply.interceptor.js';
import type { Route } from '../http/request-context.js';
import { declaredEnhancers, type Enhancers } from '../internals/nest-metadata.js';

/**
 * Returns the guards that a route declares, in the order in which Nest runs them. `FastLane` calls handlers without
 * Nest, so this throws if the route declares anything that would then be skipped, such as a pipe.
 */
export function declaredGuards({ controller, name }: Route, moduleRef: ModuleRef): CanActivate[] {
  const type = controller.constructor as Type;
  const enhancers = declaredEnhancers(type, name);
  const refuse = (what: string, cause?: unknown): never => {
    throw new Error(
      `${type.name}.${name} declares ${what}, which the fast lane cannot run. ` +
        'Remove it, or set muster.server.fast-lane=false.',
      { cause },
    );
  };
  const skipped = whatWouldBeSkipped(enhancers);
  if (skipped) refuse(skipped);

  return enhancers.guards.map((guard) => {
    if (typeof guard !== 'function') return guard as CanActivate;
    try {
      return moduleRef.get<CanActivate>(guard, { strict: false });
    } catch (error) {
      // Nest has no instance to give for a guard that it creates anew for each request.
      return refuse(`the scoped guard ${guard.name}`, error);
    }
  });
}

/**
 * Names the first thing that a route declares and `FastLane` would not run. `ReplyInterceptor` and `HttpErrorFilter` do
 * not count, because `FastLane` does their work by itself.
 */
function whatWouldBeSkipped(enhancers: Enhancers): string | undefined {
  if (enhancers.interceptors.some((interceptor) => interceptor !== ReplyInterceptor)) return 'an interceptor';
  if (enhancers.filters.some((filter) => filter !== HttpErrorFilter)) return 'an exception filter';
  if (enhancers.pipes.length > 0) return 'a pipe';
  if (enhancers.headers.length > 0) return 'a @Header()';
  if (enhancers.hasHost) return 'a host name';
  if (enhancers.hasOtherParameters) return 'a parameter other than @Res()';
  return undefined;
}
