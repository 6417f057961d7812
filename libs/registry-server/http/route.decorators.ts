import { type ExecutionContext, SetMetadata } from '@nestjs/common';

/** The role that a route needs once login is on. Only health is `open`; `withdraw` is `register` or `operate`. */
export type Access = 'open' | 'read' | 'register' | 'withdraw' | 'operate' | 'peer';

export const ACCESS = 'muster:access';

/** On a handler, or on a controller for all of its handlers. A route without it is never served. */
export function Requires(access: Access): MethodDecorator & ClassDecorator {
  return SetMetadata(ACCESS, access);
}

export const REGISTRY_CONTROLLER = 'muster:controller';

/** For a host's global guard or interceptor: whether the request is for one of the registry's routes. */
export function isRegistryRoute(context: ExecutionContext): boolean {
  return Reflect.hasMetadata(REGISTRY_CONTROLLER, context.getClass());
}
