// Uses three parts of @nestjs/core that Nest does not document, because it has no public way to do these things:
// - order one module's lifecycle hooks around those of all others (`Module.distance`);
// - list every object whose shutdown hook it will call (`Module.injectables` and `Module.middlewares`);
// - answer a request only if none of the app's routes does (the moment at which it calls `setNotFoundHandler`).
import type { BeforeApplicationShutdown, Type } from '@nestjs/common';
import { DiscoveryService, type HttpAdapterHost, type ModulesContainer } from '@nestjs/core';
import { type Log, PrivatePart } from '#common';

const MODULE_DISTANCE = new PrivatePart(
  'Nest',
  'Module.distance',
  "The app's own hooks may now run before discovery has started, or close its resources before its calls have drained.",
);
const MODULE_MEMBERS = new PrivatePart(
  'Nest',
  'Module.injectables or Module.middlewares',
  'A stopping app now keeps its port open until Nest closes it, so calls that begin after the drain may be cut.',
);
const NOT_FOUND_HANDLER = new PrivatePart(
  'Nest',
  'the call of setNotFoundHandler that follows onModuleInit',
  "The registered health check and status page now answer only if they are routes of the app's own.",
);

/**
 * Makes Nest start the module that holds `provider` before or after all others, and stop it in the opposite order.
 * Call this from the provider's constructor.
 *
 * Nest starts modules by falling `distance` from the root module. It has set the distances by the time that it creates
 * providers: the root's is the least, and all global modules share the greatest.
 */
export function startModuleOf(
  provider: Type,
  when: 'first' | 'last',
  modules: ModulesContainer,
  log: Log,
): void {
  for (const { token, host } of new DiscoveryService(modules).getProviders()) {
    if (token !== provider) continue;
    if (MODULE_DISTANCE.check(typeof host?.distance === 'number', log))
      host!.distance = when === 'first' ? Infinity : -1;
  }
}

export interface ModuleHooks {
  /** The name of the module's class. */
  readonly moduleName: string;
  /** The objects in the module that have a `beforeApplicationShutdown` method. */
  readonly hooks: readonly BeforeApplicationShutdown[];
}

export interface ShutdownHookSearch {
  readonly modules: readonly ModuleHooks[];
  /** False if guards, interceptors, pipes, filters and middleware could not be searched, so hooks may be missing. */
  readonly isComplete: boolean;
}

/** Finds the `beforeApplicationShutdown` hooks of each module. `DiscoveryService` lists only providers and controllers. */
export function findShutdownHooks(container: ModulesContainer, log: Log): ShutdownHookSearch {
  const discovery = new DiscoveryService(container);
  const all = [...container.values()];
  const isComplete = MODULE_MEMBERS.check(
    all.every(({ injectables, middlewares }) => injectables instanceof Map && middlewares instanceof Map),
    log,
  );
  const modules = all.map((module): ModuleHooks => {
    const members = [
      ...discovery.getProviders({}, [module]),
      ...discovery.getControllers({}, [module]),
      ...(isComplete ? [...module.injectables.values(), ...module.middlewares.values()] : []),
    ];
    return {
      moduleName: module.name,
      hooks: members.map(({ instance }) => instance).filter(hasShutdownHook),
    };
  });
  return { modules, isComplete };
}

function hasShutdownHook(instance: unknown): instance is BeforeApplicationShutdown {
  return typeof (instance as BeforeApplicationShutdown | undefined)?.beforeApplicationShutdown === 'function';
}

type Handler = (request: unknown, response: unknown, next?: () => void) => unknown;

/**
 * Offers `answer` each request that none of the app's routes has matched. If `answer` returns false, the request gets
 * Nest's 404 as usual. Call this from `onModuleInit`: Nest sets its 404 handler after that hook, when every route exists.
 */
export function answerBeforeNotFound(
  http: HttpAdapterHost,
  answer: (request: unknown, response: unknown) => boolean,
  log: Log,
): void {
  const adapter = http.httpAdapter;
  const setNotFoundHandler: (handler: Handler, ...rest: never[]) => unknown =
    adapter.setNotFoundHandler.bind(adapter);
  const answerOr =
    (otherwise: Handler): Handler =>
    (request, response, next) =>
      answer(request, response) ? undefined : otherwise(request, response, next);
  let isInstalled = false;
  adapter.setNotFoundHandler = (notFound: Handler, ...rest: never[]): unknown => {
    isInstalled = true;
    if (adapter.getType() === 'fastify') return setNotFoundHandler(answerOr(notFound), ...rest);
    // On Express the 404 handler gets only the requests below the global prefix, so a middleware is added before it.
    adapter.use(answerOr((_request, _response, next) => next?.()));
    return setNotFoundHandler(notFound, ...rest);
  };
  http.listen$.subscribe(() => NOT_FOUND_HANDLER.check(isInstalled, log));
}
