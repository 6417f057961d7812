import type { ModulesContainer } from '@nestjs/core';
import {
  type Configuration,
  type ConfigurationInputs,
  hostConfigSource,
  type KnownKeys,
  loadConfiguration,
} from '#config';
import { CLIENT_KEYS, CLIENT_ROOTS } from '#eureka-client';
import { SERVER_KEYS, STANDALONE_KEYS } from './server-keys.js';
import type { RegistryServerOptions } from './server-options.js';
import type { Deployment } from './settings/settings.module.js';
import { checkProtections, IDLE_PROTECTION_KEYS, RENAMED_KEYS } from './settings/java-protections.js';

/** A server is also a client of its peers, so it takes the client's keys too. */
export const KNOWN_KEYS: readonly KnownKeys[] = [
  ...SERVER_KEYS,
  ...STANDALONE_KEYS,
  ...CLIENT_KEYS,
  IDLE_PROTECTION_KEYS,
];

/** The standalone server's configuration. The port is a default here so that `${server.port}` resolves. */
export function loadServerConfiguration(inputs: ConfigurationInputs = {}): Configuration {
  const defaults = { server: { port: 8761 } };
  const configuration = loadConfiguration({
    defaults,
    jvmOptions: true,
    renamedKeys: RENAMED_KEYS,
    ...inputs,
  });
  checkProtections(configuration, true);
  return configuration;
}

export async function loadEmbeddedConfiguration(
  options: RegistryServerOptions,
  modules: ModulesContainer,
): Promise<Configuration> {
  const host = await hostConfigSource(modules);
  const configuration = loadConfiguration({ options, host, renamedKeys: RENAMED_KEYS });
  checkProtections(configuration, false);
  return configuration;
}

/** A discovery client in the same app speaks for its own keys. */
export function keyWarnings(
  configuration: Configuration,
  { standalone }: Deployment,
  besideClient: boolean,
): string[] {
  if (!besideClient)
    return configuration.warnings(standalone ? KNOWN_KEYS : [...SERVER_KEYS, ...CLIENT_KEYS]);
  const idle = configuration.warnings(SERVER_KEYS, []);
  const clients = configuration.warnings(SERVER_KEYS, CLIENT_ROOTS);
  return configuration.warnings(SERVER_KEYS).filter((line) => idle.includes(line) || !clients.includes(line));
}
