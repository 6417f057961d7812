import { type ExecutionContext, SetMetadata, type Type } from '@nestjs/common';

/**
 * The role that a route needs if the registry requires a login. An `open` route needs none, which is for the health
 * checks only. A `withdraw` route, which removes an instance, takes either of the roles `register` and `operate`.
 * A `config` route needs its role even if the registry has no login.
 */
export type Access = 'open' | 'read' | 'register' | 'withdraw' | 'operate' | 'peer' | 'config';

const ACCESS = 'muster:access';

/** Says who may call a handler, or all the handlers of a controller. The registry does not start if a route has none. */
export function Requires(access: Access): MethodDecorator & ClassDecorator {
  return SetMetadata(ACCESS, access);
}

/** Returns what `@Requires` says on the handler, or else on its controller. */
export function accessOf(controller: Type, handler: object): Access | undefined {
  return (Reflect.getMetadata(ACCESS, handler) ?? Reflect.getMetadata(ACCESS, controller)) as
    Access | undefined;
}

export const REGISTRY_CONTROLLER = 'muster:controller';

/** Tells a host app's global guard or interceptor whether the request is for one of the registry's routes. */
export function isRegistryRoute(context: ExecutionContext): boolean {
  return Reflect.hasMetadata(REGISTRY_CONTROLLER, context.getClass());
}
