import { Logger } from '@nestjs/common';
import { ClientParts, DiscoveryClient } from '#eureka-client';
import { clientConfiguration } from '../lifecycle/client-configuration.js';
import { SystemClock } from '#common';
import type { InMemoryDiscoveryClient } from './in-memory-discovery-client.js';

/** The part of `TestingModuleBuilder` that is needed, so that @nestjs/testing need not be a peer. */
interface Overridable<Builder> {
  overrideProvider(token: unknown): { useValue(value: unknown): Builder };
}

/** Cuts an app that imports `DiscoveryClientModule` off from the registry, and gives it `discovery` instead. */
export function overrideDiscovery<Builder extends Overridable<Builder>>(
  builder: Builder,
  discovery: InMemoryDiscoveryClient,
): Builder {
  const switchedOff = clientConfiguration({ eureka: { client: { enabled: false } } });
  const parts = new ClientParts(switchedOff, new SystemClock(), new Logger(DiscoveryClient.name));
  return builder
    .overrideProvider(ClientParts)
    .useValue(parts)
    .overrideProvider(DiscoveryClient)
    .useValue(discovery);
}
