import { Module, type DynamicModule } from '@nestjs/common';
import type { DiscoveryClientOptions, DiscoveryClientWiring } from '../client-options.js';
import { DiscoveryClient } from '#eureka-client';
import { DiscoveryClientModule } from '../discovery-client.module.js';
import { InMemoryDiscoveryClient, type FixedServices } from './in-memory-discovery-client.js';

/**
 * Replaces `DiscoveryClientModule` in tests. It has the same providers, but they use the instances that the test gives
 * and never contact a registry.
 */
@Module({})
export class DiscoveryTestingModule {
  static forRoot(
    services: FixedServices = {},
    options: DiscoveryClientOptions & DiscoveryClientWiring = {},
  ): DynamicModule {
    const client = DiscoveryClientModule.forRoot({
      ...options,
      eureka: { ...options.eureka, client: { ...options.eureka?.client, enabled: false } },
      providers: [
        { provide: DiscoveryClient, useExisting: InMemoryDiscoveryClient },
        ...(options.providers ?? []),
      ],
    });
    return {
      module: DiscoveryTestingModule,
      global: true,
      imports: [client],
      providers: [
        { provide: InMemoryDiscoveryClient, useFactory: () => new InMemoryDiscoveryClient(services) },
      ],
      exports: [InMemoryDiscoveryClient],
    };
  }
}
