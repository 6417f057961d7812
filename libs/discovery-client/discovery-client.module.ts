import { Module, type DynamicModule, type Provider } from '@nestjs/common';
import { BALANCING_EXPORTS, BALANCING_PROVIDERS } from './balancing/balancing.providers.js';
import type {
  DiscoveryClientAsyncOptions,
  DiscoveryClientOptions,
  DiscoveryClientWiring,
} from './client-options.js';
import { CLIENT_OPTIONS, CLIENT_PROVIDERS } from './client.providers.js';
import { DiscoveryClient, ServiceRegistration } from '#eureka-client';
import { DiscoveryMetrics } from './discovery-metrics.js';
import { type DryRun, dryRunProviders } from './dry-run.js';
import { importing } from '#common';
import { DiscoveryHooksModule } from './lifecycle/outermost-hooks.js';

/** Registers the app with the registry, and lets it find and call other services. The module is global, so import it once. */
@Module({})
export class DiscoveryClientModule {
  static forRoot({
    imports,
    providers,
    ...options
  }: DiscoveryClientOptions & DiscoveryClientWiring = {}): DynamicModule {
    // A factory keeps passwords out of the module's metadata, which Nest's inspection tools serialise.
    return moduleWith({ provide: CLIENT_OPTIONS, useFactory: () => options }, { imports, providers });
  }

  static forRootAsync({ useFactory, inject, ...wiring }: DiscoveryClientAsyncOptions): DynamicModule {
    return moduleWith({ provide: CLIENT_OPTIONS, useFactory, inject }, wiring);
  }

  /** @internal Builds the module for `muster check --client`, which checks a service's settings without starting it. */
  static forDryRun(dryRun: DryRun): DynamicModule {
    return this.forRoot({ providers: dryRunProviders(dryRun) });
  }
}

/** Makes a module import `DiscoveryClientModule.forRoot(options)`. Put it on the module's class, above or below `@Module`. */
export function EnableDiscoveryClient(
  options?: DiscoveryClientOptions & DiscoveryClientWiring,
): ClassDecorator {
  return importing(DiscoveryClientModule.forRoot(options));
}

function moduleWith(
  options: Provider,
  { imports = [], providers = [] }: DiscoveryClientWiring,
): DynamicModule {
  return {
    module: DiscoveryClientModule,
    global: true,
    imports: [DiscoveryHooksModule, ...imports],
    providers: [options, ...CLIENT_PROVIDERS, ...BALANCING_PROVIDERS, ...providers],
    exports: [DiscoveryClient, ServiceRegistration, DiscoveryMetrics, ...BALANCING_EXPORTS],
  };
}
