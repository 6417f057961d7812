import { Module, type DynamicModule } from '@nestjs/common';
import { Configuration, loadConfiguration } from '#config';
import { BALANCING_EXPORTS, BALANCING_PROVIDERS } from '../balancing/balancing.providers.js';
import { DiscoveryClient } from '../discovery/discovery-client.js';
import { Clock, SystemClock } from '../time/clock.js';
import { InMemoryDiscoveryClient, type FixedServices } from './in-memory-discovery-client.js';

/** Stands in for `DiscoveryClientModule`: the real balancer and `DiscoveryHttp` over fixed instances. */
@Module({})
export class DiscoveryTestingModule {
  static forRoot(services: FixedServices = {}): DynamicModule {
    return {
      module: DiscoveryTestingModule,
      global: true,
      providers: [
        { provide: InMemoryDiscoveryClient, useFactory: () => new InMemoryDiscoveryClient(services) },
        { provide: DiscoveryClient, useExisting: InMemoryDiscoveryClient },
        { provide: Configuration, useFactory: () => loadConfiguration() },
        { provide: Clock, useClass: SystemClock },
        ...BALANCING_PROVIDERS,
      ],
      exports: [DiscoveryClient, InMemoryDiscoveryClient, ...BALANCING_EXPORTS],
    };
  }
}
