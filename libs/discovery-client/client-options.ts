import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import type { BalancerOptions, SpringBalancerOptions } from './balancing/policy/balancing-options.js';
import type { EurekaClientOptions } from '#eureka-client';

type Own<Root extends keyof EurekaClientOptions> = NonNullable<EurekaClientOptions[Root]>;

/** The configuration keys, nested and in camel case. They beat every other source. */
export interface DiscoveryClientOptions extends EurekaClientOptions {
  /** Short for `spring.application.name`. */
  name?: string;
  /** Short for `eureka.client.service-url.defaultZone`: the URL of a registry node, or of several. */
  registryUrl?: string | readonly string[];
  muster?: Own<'muster'> & { loadbalancer?: BalancerOptions };
  spring?: Own<'spring'> & { cloud?: { loadbalancer?: SpringBalancerOptions } };
}

/** `providers` replace the module's own by token, and may inject what `imports` export. */
export type DiscoveryClientWiring = Pick<ModuleMetadata, 'imports' | 'providers'>;

export type DiscoveryClientAsyncOptions = DiscoveryClientWiring &
  Pick<FactoryProvider<DiscoveryClientOptions>, 'useFactory' | 'inject'>;
