import { Logger, type Provider } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { Configuration, hostConfigSource, noEffect } from '#config';
import { BALANCING_KEYS } from './balancing/balancing.providers.js';
import type { DiscoveryClientOptions } from './client-options.js';
import { DiscoveryClient } from './discovery/discovery-client.js';
import { DiscoveryMetrics } from './discovery-metrics.js';
import { clientConfiguration } from './lifecycle/client-configuration.js';
import { ClientLifecycle } from './lifecycle/client-lifecycle.js';
import { ClientParts } from './lifecycle/client-parts.js';
import { DrainPolicy } from './lifecycle/drain-policy.js';
import { HostExtensions } from './lifecycle/host-extensions.js';
import { RegistrationLifecycle } from './lifecycle/registration-lifecycle.js';
import { InformedDrain } from './push/informed-drain.js';
import { ServiceRegistration } from './registration/service-registration.js';
import { CLIENT_KEYS } from './settings/client-keys.js';
import { Clock, SystemClock } from './time/clock.js';

export const CLIENT_OPTIONS = Symbol('DiscoveryClientOptions');

const logger = new Logger(DiscoveryClient.name);
const SERVER_KEYS = noEffect('eureka', {
  'server*': 'only a registry reads it',
  'dashboard*': 'only a registry reads it',
});

async function configure(
  options: DiscoveryClientOptions,
  container: ModulesContainer,
): Promise<Configuration> {
  const modules = [...container.values()];
  if (modules.filter(({ providers }) => providers.has(CLIENT_OPTIONS)).length > 1)
    throw new Error(
      'The discovery client is set up twice. It is global, so keep one forRoot(), forRootAsync() or @EnableDiscoveryClient().',
    );
  const configuration = clientConfiguration(options, await hostConfigSource(container));
  // A registry in the same app has keys of its own under both roots. It is known by name so as not to load it.
  const hasRegistry = modules.some(({ name }) => name === 'RegistryServerModule');
  const roots = hasRegistry
    ? ['eureka.client', 'eureka.instance', 'muster.client', 'muster.loadbalancer']
    : ['eureka', 'muster'];
  const known = [...CLIENT_KEYS, ...BALANCING_KEYS, ...(hasRegistry ? [] : [SERVER_KEYS])];
  for (const warning of configuration.warnings(known, [...roots, 'spring.cloud.inetutils']))
    logger.warn(warning);
  return configuration;
}

export const CLIENT_PROVIDERS: Provider[] = [
  { provide: Configuration, inject: [CLIENT_OPTIONS, ModulesContainer], useFactory: configure },
  { provide: Clock, useClass: SystemClock },
  {
    provide: DrainPolicy,
    inject: [ClientParts, Clock],
    useFactory: (parts: ClientParts, clock: Clock) => new InformedDrain(parts, clock),
  },
  {
    provide: ClientParts,
    inject: [Configuration, Clock],
    useFactory: (configuration: Configuration, clock: Clock) => new ClientParts(configuration, clock, logger),
  },
  { provide: DiscoveryClient, inject: [ClientParts], useFactory: (parts: ClientParts) => parts.client },
  {
    provide: ServiceRegistration,
    inject: [ClientParts],
    useFactory: (parts: ClientParts) => parts.registration,
  },
  DiscoveryMetrics,
  HostExtensions,
  RegistrationLifecycle,
  ClientLifecycle,
];
