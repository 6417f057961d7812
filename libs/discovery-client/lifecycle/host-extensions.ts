import { Inject, Injectable, type Abstract } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';

/** Whether the app embeds a registry. The module is known by name so as not to load it. */
export function hasRegistry(modules: ModulesContainer): boolean {
  return [...modules.values()].some(({ name }) => name === 'RegistryServerModule');
}

/** Finds the optional parts that a host provides, in whichever module, so that import order cannot matter. */
@Injectable()
export class HostExtensions {
  constructor(@Inject(ModulesContainer) private readonly modules: ModulesContainer) {}

  /** Call it once all providers exist. */
  find<T>(token: Abstract<T>): T | undefined {
    const [only, ...others] = this.findAll(token);
    if (others.length > 0) throw new Error(`Several modules provide ${token.name}. Provide it in one only.`);
    return only;
  }

  /** In the order in which Nest found their modules, with the root first. A provider may give an array of them. */
  findAll<T>(token: Abstract<T>): T[] {
    const providers = [...this.modules.values()].flatMap((module) => module.providers.get(token) ?? []);
    if (providers.some((provider) => provider.isTransient || !provider.isDependencyTreeStatic()))
      throw new Error(`${token.name} must be a singleton: it cannot be transient or depend on a request.`);
    // A factory may give nothing, to switch its part off.
    return [...new Set(providers.flatMap(({ instance }) => (instance as T | T[] | undefined) ?? []))];
  }
}
