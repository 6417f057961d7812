import { RequestMethod } from '@nestjs/common';
import type { AbstractHttpAdapter, ApplicationConfig } from '@nestjs/core';

/** The host sets its prefix after providers are built, and Nest reads it for middleware before any hook is called. */
export function excludeFromGlobalPrefix(config: ApplicationConfig, root: string): void {
  const optionsOf = config.getGlobalPrefixOptions.bind(config);
  const pathRegex = new RegExp(`^${root.replace(/[^\w/]/g, '\\$&')}(/|$)`);
  const ours = { path: `${root}/*path`, pathRegex, requestMethod: RequestMethod.ALL };
  config.getGlobalPrefixOptions = () =>
    config.getGlobalPrefix()
      ? { ...optionsOf(), exclude: [...(optionsOf().exclude ?? []), ours] }
      : optionsOf();
}

/** On Fastify, early releases of Nest 11 put the prefix before the path of any middleware, even an excluded one. */
export function keepMiddlewareUnprefixed(adapter: AbstractHttpAdapter, root: string): void {
  if (adapter.getType() !== 'fastify') return;
  const create = adapter.createMiddlewareFactory;
  const unprefixed = Object.create(adapter, { _pathPrefix: { value: '' } }) as AbstractHttpAdapter;
  adapter.createMiddlewareFactory = async (method) => {
    const [usual, ours] = [await create.call(adapter, method), await create.call(unprefixed, method)];
    return (path, middleware) => (path.startsWith(root) ? ours : usual)(path, middleware);
  };
}
