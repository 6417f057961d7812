import { Inject, Injectable, type Abstract } from '@nestjs/common';
import { DiscoveryService, ModulesContainer } from '@nestjs/core';

/**
 * Whether the app also embeds a registry server. Nest lists each module's class among the providers, where this looks for
 * it by name, since importing the class would load the whole server into every client.
 */
export function hasRegistry(modules: ModulesContainer): boolean {
  return new DiscoveryService(modules).getProviders().some(({ name }) => name === 'RegistryServerModule');
}

/**
 * Finds the optional providers with which an app extends the client, such as a `HealthCheckHandler`. It searches all
 * modules, so the app need not export them or mind the order of its imports. Use it only once Nest has created all providers.
 */
@Injectable()
export class HostExtensions {
  private readonly discovery: DiscoveryService;

  constructor(@Inject(ModulesContainer) modules: ModulesContainer) {
    this.discovery = new DiscoveryService(modules);
  }

  /** Returns what the app provides for `token`, if anything. Throws if it provides several different values. */
  find<T>(token: Abstract<T>): T | undefined {
    const [only, ...others] = this.findAll(token);
    if (others.length > 0) throw new Error(`Several modules provide ${token.name}. Provide it in one only.`);
    return only;
  }

  /**
   * Returns all that the app provides for `token`, in the order in which Nest found the modules, with the root module
   * first. A provider whose value is an array contributes each of its elements.
   */
  findAll<T>(token: Abstract<T>): T[] {
    const providers = this.discovery.getProviders().filter((provider) => provider.token === token);
    if (providers.some((provider) => provider.isTransient || !provider.isDependencyTreeStatic()))
      throw new Error(`${token.name} must be a singleton: it cannot be transient or depend on a request.`);
    // A factory provider may return `undefined` or `null` to switch its extension off.
    return [...new Set(providers.flatMap(({ instance }) => (instance as T | T[] | undefined) ?? []))];
  }
}
