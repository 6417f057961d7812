// Nest's decorators store what they declare under metadata keys that Nest does not document, and it has no public way
// to list a controller's routes or guards. The registry needs both, since `FastLane` calls controllers without Nest.
import {
  Controller,
  Get,
  Header,
  Logger,
  Param,
  Put,
  RequestMethod,
  Res,
  SetMetadata,
  type Type,
  UseFilters,
  UseGuards,
  UseInterceptors,
  UsePipes,
  VERSION_NEUTRAL,
} from '@nestjs/common';
import { PrivatePart } from '#common';

const PATH = 'path';
const METHOD = 'method';
const HOST = 'host';
const VERSION = '__version__';
const GUARDS = '__guards__';
const INTERCEPTORS = '__interceptors__';
const FILTERS = '__exceptionFilters__';
const PIPES = '__pipes__';
const HEADERS = '__headers__';
const PARAMETERS = '__routeArguments__';
/** The key under which Nest files `@Res()` on a handler's first parameter: the decorator's number, then the index. */
const RESPONSE_FIRST = '1:0';

export interface DeclaredRoute {
  /** The name of the handler in its controller. */
  readonly name: string;
  readonly method: string;
  /** The controller's path followed by the handler's. */
  readonly path: string;
}

/** What a handler and its controller ask Nest to do around the call. Each list has the controller's entries first. */
export interface Enhancers {
  readonly guards: readonly object[];
  readonly interceptors: readonly object[];
  readonly filters: readonly object[];
  readonly pipes: readonly object[];
  readonly headers: readonly object[];
  /** Whether the controller is limited to a host name. */
  readonly hasHost: boolean;
  /** Whether a parameter has any decorator other than `@Res()` on the first. */
  readonly hasOtherParameters: boolean;
}

export function declaredRoutes(controller: Type): DeclaredRoute[] {
  return Object.getOwnPropertyNames(controller.prototype).flatMap((name) => {
    const handler = handlerOf(controller, name);
    const method = handler && RequestMethod[Reflect.getMetadata(METHOD, handler) as RequestMethod];
    if (!method) return [];
    const paths = [controller, handler].map((target) => Reflect.getMetadata(PATH, target) as string);
    return [{ name, method, path: paths.join('/') }];
  });
}

export function declaredEnhancers(controller: Type, name: string): Enhancers {
  const targets = [controller, handlerOf(controller, name)!];
  const listed = (key: string): object[] =>
    targets.flatMap((target) => (Reflect.getMetadata(key, target) ?? []) as object[]);
  const parameters = Object.keys((Reflect.getMetadata(PARAMETERS, controller, name) ?? {}) as object);
  return {
    guards: listed(GUARDS),
    interceptors: listed(INTERCEPTORS),
    filters: listed(FILTERS),
    pipes: listed(PIPES),
    headers: listed(HEADERS),
    hasHost: Reflect.getMetadata(HOST, controller) !== undefined,
    hasOtherParameters: parameters.some((key) => key !== RESPONSE_FIRST),
  };
}

/** Does what `@Controller({ version: VERSION_NEUTRAL })` does, as a decorator that can be combined with others. */
export function VersionNeutral(): ClassDecorator {
  return SetMetadata(VERSION, VERSION_NEUTRAL);
}

/**
 * Does what `@ApiExcludeController()` of @nestjs/swagger does. That package may not be installed, so nothing can check
 * this metadata key at run time. If the key changes, the registry's routes merely appear in the app's OpenAPI document.
 */
export function ExcludeFromSwagger(): ClassDecorator {
  return SetMetadata('swagger/apiExcludeController', [true]);
}

function handlerOf(controller: Type, name: string): object | undefined {
  const value: unknown = Object.getOwnPropertyDescriptor(controller.prototype, name)?.value;
  return typeof value === 'function' ? value : undefined;
}

class Marker {}

/** This controller is never mounted. It uses each decorator once, so that reading it back tests every key above. */
@Controller({ path: 'sample', host: 'sample', version: VERSION_NEUTRAL })
export class SampleController {
  @Put('enhanced')
  @UseGuards(Marker)
  @UseInterceptors(Marker)
  @UseFilters(Marker)
  @UsePipes(Marker)
  @Header('name', 'value')
  enhanced(@Param() _parameters: unknown): void {}

  @Get('plain')
  plain(@Res() _response: unknown): void {}
}

const METADATA = new PrivatePart(
  '@nestjs/common',
  "the metadata of a controller's decorators",
  'The registry cannot tell which guards protect its routes, so it does not start.',
);

/** Whether this version of Nest stores its decorators where the functions above look. It warns if not. */
export function canReadMetadata(sample: Type = SampleController): boolean {
  const { guards, interceptors, filters, pipes, headers, ...flags } = declaredEnhancers(sample, 'enhanced');
  const [route] = declaredRoutes(sample);
  return METADATA.check(
    route?.method === 'PUT' &&
      route.path === 'sample/enhanced' &&
      [guards, interceptors, filters, pipes, headers].every((list) => list.length === 1) &&
      flags.hasHost &&
      flags.hasOtherParameters &&
      !declaredEnhancers(sample, 'plain').hasOtherParameters &&
      Reflect.getMetadata(VERSION, sample) === VERSION_NEUTRAL,
    new Logger('RegistryServer'),
  );
}
