import { Logger } from '@nestjs/common';
import { ClientParts, DiscoveryClient } from '#eureka-client';
import { READS_CONFIG_SERVER } from '../client.providers.js';
import { offlineConfiguration } from '../lifecycle/client-configuration.js';
import { SystemClock } from '#common';
import type { InMemoryDiscoveryClient } from './in-memory-discovery-client.js';

/**
 * Overrides the providers of a test app that imports `DiscoveryClientModule`, so that the app contacts no registry, the
 * module reads no Config Server, and services are looked up in `discovery`. Pass the builder that
 * `Test.createTestingModule` returns. Its type is spelled out here so that @nestjs/testing does not have to be a peer
 * dependency.
 */
export function overrideDiscovery<
  Builder extends { overrideProvider(token: unknown): { useValue(value: unknown): Builder } },
>(builder: Builder, discovery: InMemoryDiscoveryClient): Builder {
  const switchedOff = offlineConfiguration({ eureka: { client: { enabled: false } } });
  const parts = new ClientParts(switchedOff, new SystemClock(), new Logger(DiscoveryClient.name));
  return builder
    .overrideProvider(READS_CONFIG_SERVER)
    .useValue(false)
    .overrideProvider(ClientParts)
    .useValue(parts)
    .overrideProvider(DiscoveryClient)
    .useValue(discovery);
}
