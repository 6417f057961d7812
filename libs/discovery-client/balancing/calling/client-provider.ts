import type { FactoryProvider, InjectionToken } from '@nestjs/common';
import { DiscoveryClient } from '#eureka-client';
import { ServiceCaller } from './service-caller.js';

/** Options that a factory makes from other providers, such as `ConfigService`. */
export type OptionsFactory<Options> = Pick<FactoryProvider<Options>, 'useFactory' | 'inject'>;

/**
 * Builds the Nest provider of a TCP or gRPC client for one service, from options or from a factory for them. `name` is
 * the public function that the app has called, which an error message mentions.
 */
export function clientProvider<Options extends { service: string }, Client>(
  name: string,
  token: InjectionToken,
  given: Options | OptionsFactory<Options>,
  create: (options: Options, caller: ServiceCaller, discovery: DiscoveryClient) => Client | Promise<Client>,
): FactoryProvider<Client> {
  const factory = 'useFactory' in given ? given : { useFactory: (): Options => given };
  return {
    provide: token,
    inject: [ServiceCaller, DiscoveryClient, ...(factory.inject ?? [])],
    useFactory: async (caller: ServiceCaller, discovery: DiscoveryClient, ...injected: unknown[]) => {
      const options = await factory.useFactory(...injected);
      if (!options?.service) throw new Error(`${name} needs the name of a service: { service: "orders", … }`);
      return create(options, caller, discovery);
    },
  };
}
