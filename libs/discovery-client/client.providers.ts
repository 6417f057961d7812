import { Logger, type Provider } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { Configuration, hostConfigSource, noEffect, type KeyGroup } from '#config';
import { CONFIG_CLIENT_KEYS } from '#config-client';
import { balancingKeysIn } from './balancing/balancing.providers.js';
import type { DiscoveryClientOptions } from './client-options.js';
import {
  CLIENT_KEYS,
  CLIENT_ROOTS,
  ClientParts,
  DiscoveryClient,
  DrainPolicy,
  AcknowledgedDrain,
  ServiceRegistration,
  withFixedInstances,
} from '#eureka-client';
import { RegistryToken } from './registry-token.js';
import { withoutShorthands } from './shorthands.js';
import { DiscoveryMetrics } from './discovery-metrics.js';
import { ActuatorPages } from './lifecycle/actuator-pages.js';
import {
  clientConfiguration,
  type ClientInputs,
  NO_CONFIG_SERVER,
} from './lifecycle/client-configuration.js';
import { ClientLifecycle } from './lifecycle/client-lifecycle.js';
import { GracefulShutdown } from './lifecycle/graceful-shutdown.js';
import { hasRegistry, HostExtensions } from './lifecycle/host-extensions.js';
import { IncomingLanes } from './lifecycle/incoming-lanes.js';
import { RegistrationLifecycle } from './lifecycle/registration-lifecycle.js';
import { RpcPorts } from './lifecycle/rpc-listeners.js';
import { Clock, SystemClock } from '#common';

export const CLIENT_OPTIONS = Symbol('DiscoveryClientOptions');
/** Provides true, unless `overrideDiscovery` has replaced it. */
export const READS_CONFIG_SERVER = Symbol('ReadsConfigServer');

const logger = new Logger(DiscoveryClient.name);
const SPRING_ROOTS = [
  'spring.cloud.inetutils',
  'spring.cloud.loadbalancer',
  'spring.cloud.discovery.client.simple',
];
const SERVER_KEYS: KeyGroup = {
  ...noEffect('eureka', { 'server*': 'only a registry reads it', 'dashboard*': 'only a registry reads it' }),
  // Environment variables with these prefixes cause no warning, because they often have other purposes. Examples are
  // EUREKA_SERVER_URL and the variables that Kubernetes sets for a service named eureka-server.
  sparesVariables: true,
};
const ONE_PORT =
  "a Nest service opens no management port, so its health check and status page are registered on the app's own port";
const MANAGEMENT_KEYS = noEffect('management.server', { port: ONE_PORT, address: ONE_PORT, ssl: ONE_PORT });

/**
 * Loads the client's configuration, and logs a warning for each key that is unknown or has no effect. `checked` is given
 * by `muster check --client`, which does not wait to try a Config Server again.
 */
export async function configure(
  options: DiscoveryClientOptions,
  container: ModulesContainer,
  readsConfigServer: boolean,
  checked?: ClientInputs,
): Promise<Configuration> {
  const modules = [...container.values()];
  if (modules.filter(({ providers }) => providers.has(CLIENT_OPTIONS)).length > 1)
    throw new Error(
      'The discovery client is set up twice. It is global, so keep one forRoot(), forRootAsync() or @EnableDiscoveryClient().',
    );
  const configuration = await clientConfiguration(
    {
      ...checked,
      options: { ...withoutShorthands(options), ...(!readsConfigServer && NO_CONFIG_SERVER) },
      host: await hostConfigSource(container),
    },
    { log: logger, once: checked !== undefined },
  );
  // A registry that is embedded in the same app has its own keys under `eureka` and `muster`, so in that case only the
  // client's own prefixes are checked for unknown keys.
  const [roots, foreignKeys] = hasRegistry(container)
    ? [CLIENT_ROOTS, []]
    : [
        ['eureka', 'muster'],
        [SERVER_KEYS, MANAGEMENT_KEYS],
      ];
  const known = [...CLIENT_KEYS, ...CONFIG_CLIENT_KEYS, ...balancingKeysIn(configuration), ...foreignKeys];
  for (const warning of configuration.warnings(known, [...roots, ...SPRING_ROOTS])) logger.warn(warning);
  return configuration;
}

export const CLIENT_PROVIDERS: Provider[] = [
  { provide: READS_CONFIG_SERVER, useValue: true },
  {
    provide: Configuration,
    inject: [CLIENT_OPTIONS, ModulesContainer, READS_CONFIG_SERVER],
    useFactory: configure,
  },
  { provide: Clock, useClass: SystemClock },
  {
    provide: DrainPolicy,
    inject: [ClientParts, Clock],
    useFactory: (parts: ClientParts, clock: Clock) => new AcknowledgedDrain(parts, clock),
  },
  {
    provide: ClientParts,
    inject: [Configuration, Clock, RegistryToken],
    useFactory: (configuration: Configuration, clock: Clock, token: RegistryToken) =>
      new ClientParts(configuration, clock, logger, () => token.get()),
  },
  {
    provide: DiscoveryClient,
    inject: [ClientParts],
    useFactory: ({ client, configuration }: ClientParts) => withFixedInstances(client, configuration, logger),
  },
  {
    provide: ServiceRegistration,
    inject: [ClientParts],
    useFactory: (parts: ClientParts) => parts.registration,
  },
  DiscoveryMetrics,
  HostExtensions,
  RegistryToken,
  ActuatorPages,
  RpcPorts,
  IncomingLanes,
  RegistrationLifecycle,
  GracefulShutdown,
  ClientLifecycle,
];
