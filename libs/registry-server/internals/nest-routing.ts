// Nest lets only the app itself decide where routes are mounted: in main.ts, or in module metadata that is fixed before
// any configuration has been read. An embedded registry has to decide that as a module, from its configuration.
import type { IncomingMessage } from 'node:http';
import { Logger, RequestMethod, type Type } from '@nestjs/common';
import {
  type AbstractHttpAdapter,
  type ApplicationConfig,
  type ModulesContainer,
  RouterModule,
} from '@nestjs/core';
import { PrivatePart } from '#common';

const logger = new Logger('RegistryServer');

const ROUTER_MODULE = new PrivatePart(
  '@nestjs/core',
  'the constructor of RouterModule',
  'The registry cannot be reached below server.servlet.context-path.',
);
const PREFIX_OPTIONS = new PrivatePart(
  '@nestjs/core',
  'ApplicationConfig.getGlobalPrefixOptions',
  'The registry cannot be reached in an app that has a global prefix.',
);
const NOT_FOUND_HANDLER = new PrivatePart(
  '@nestjs/core',
  'its call of setNotFoundHandler',
  'The dashboard is served only at /eureka/muster/dashboard.',
);

/**
 * Mounts the controllers of `modules` below `path`, as `RouterModule.register()` does. That method needs the path
 * before the configuration has been read, so this calls the constructor that does its work.
 */
export function mountBelow(path: string, modules: readonly Type[], container: ModulesContainer): void {
  if (!path) return;
  Reflect.construct(RouterModule, [container, modules.map((module) => ({ path, module }))]);
  const hasPath = (module: Type): boolean =>
    Reflect.getMetadataKeys(module).some((key) => Reflect.getMetadata(key, module) === path);
  ROUTER_MODULE.check(modules.every(hasPath), logger);
}

/**
 * Keeps the prefix of `app.setGlobalPrefix()` away from the paths below `root`. The app sets its prefix after the
 * providers are built, and Nest reads it before any hook is called, so there is no moment at which to add an exclusion.
 * The exclusion is therefore added each time that Nest asks for the options.
 */
export function excludeFromGlobalPrefix(config: ApplicationConfig, root: string): void {
  if (!PREFIX_OPTIONS.check(typeof config.getGlobalPrefixOptions === 'function', logger)) return;
  const hostOptions = config.getGlobalPrefixOptions.bind(config);
  const pathRegex = new RegExp(`^${root.replace(/[^\w/]/g, '\\$&')}(/|$)`);
  const exclusion = { path: `${root}/*path`, pathRegex, requestMethod: RequestMethod.ALL };
  config.getGlobalPrefixOptions = () =>
    config.getGlobalPrefix()
      ? { ...hostOptions(), exclude: [...(hostOptions().exclude ?? []), exclusion] }
      : hostOptions();
}

/**
 * On Fastify, early releases of Nest 11 put the global prefix before the path of any middleware, even of an excluded
 * route, so the app's middleware would miss the registry's requests. This hides the prefix from those releases for the
 * paths below `roots`. The private `_pathPrefix` is not checked for: those releases cannot change, and later ones do not
 * need this.
 */
export function keepMiddlewareUnprefixed(adapter: AbstractHttpAdapter, roots: readonly string[]): void {
  if (adapter.getType() !== 'fastify') return;
  const create = adapter.createMiddlewareFactory;
  const withoutPrefix = Object.create(adapter, { _pathPrefix: { value: '' } }) as AbstractHttpAdapter;
  adapter.createMiddlewareFactory = async (method) => {
    const mountPrefixed = await create.call(adapter, method);
    const mountUnprefixed = await create.call(withoutPrefix, method);
    return (path, middleware) =>
      (roots.some((root) => path.startsWith(root)) ? mountUnprefixed : mountPrefixed)(path, middleware);
  };
}

/**
 * Nest mounts middleware for `config/*path` below the app's global prefix, where the app's own routes are. The
 * registry's paths below `root` have no such prefix. So this mounts that middleware a second time without the prefix,
 * for the requests that `isRegistrys` accepts.
 */
export function repeatMiddlewareUnprefixed(
  adapter: AbstractHttpAdapter,
  config: ApplicationConfig,
  root: string,
  isRegistrys: (request: Pick<IncomingMessage, 'url' | 'method'>) => boolean,
): void {
  const prefix = config.getGlobalPrefix().replace(/^\/*/, '/').replace(/\/+$/, '');
  if (prefix === '') return;
  const create = adapter.createMiddlewareFactory.bind(adapter);
  adapter.createMiddlewareFactory = async (method) => {
    const mount = await create(method);
    return (path, middleware) => {
      mount(path, middleware);
      if (!path.startsWith(prefix + root) || /^[\w.~-]/.test(path.slice((prefix + root).length))) return;
      mount(
        path.slice(prefix.length),
        (
          request: IncomingMessage & { originalUrl?: string },
          response: unknown,
          next: () => void,
        ): unknown =>
          isRegistrys({ url: request.originalUrl ?? request.url, method: request.method })
            ? middleware(request, response, next)
            : next(),
      );
    };
  };
}

/**
 * Lets the registry answer last, after everything that the host app mounts and before Nest's own 404. Nest sets its
 * 404 handler after every module's `onModuleInit`, and has no hook for that moment.
 */
export class NotFoundHook {
  private wasCalled = false;

  /** `wrap` is given Nest's handler just before it is set, and returns the handler to set in its place. */
  constructor(adapter: AbstractHttpAdapter, wrap: (handler: Function) => Function) {
    const set = adapter.setNotFoundHandler.bind(adapter) as (...args: unknown[]) => unknown;
    adapter.setNotFoundHandler = (handler: Function, ...rest: unknown[]) => {
      this.wasCalled = true;
      return set(wrap(handler), ...rest);
    };
  }

  /**
   * Call this once the app has started. It warns if Nest never called `setNotFoundHandler`, so that `wrap` did not run.
   */
  check(): void {
    NOT_FOUND_HANDLER.check(this.wasCalled, logger);
  }
}
