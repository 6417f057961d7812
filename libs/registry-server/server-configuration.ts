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
import { checkProtections, IGNORED_PROTECTION_KEYS, RENAMED_KEYS } from './settings/java-protections.js';

/**
 * Every key that the standalone server knows. The client's keys are included because a registry node is also a
 * client of its peers.
 */
export const KNOWN_KEYS: readonly KnownKeys[] = [
  ...SERVER_KEYS,
  ...STANDALONE_KEYS,
  ...CLIENT_KEYS,
  IGNORED_PROTECTION_KEYS,
];

/**
 * Loads the standalone server's configuration. The default port is supplied here as well as in its settings class,
 * so that the placeholder `${server.port}` resolves when the user has set no port.
 */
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

/**
 * Returns the start-up warnings about unknown and ineffective keys. `besideClient` says that the same app also has
 * a discovery client, which warns about the client's keys itself, so those warnings are left out here.
 */
export function keyWarnings(
  configuration: Configuration,
  { standalone }: Deployment,
  besideClient: boolean,
): string[] {
  if (!besideClient)
    return configuration.warnings(standalone ? KNOWN_KEYS : [...SERVER_KEYS, ...CLIENT_KEYS]);
  const withoutUnknownKeys = configuration.warnings(SERVER_KEYS, []);
  const withUnknownClientKeys = configuration.warnings(SERVER_KEYS, CLIENT_ROOTS);
  const isAboutClientKey = (line: string): boolean =>
    withUnknownClientKeys.includes(line) && !withoutUnknownKeys.includes(line);
  return configuration.warnings(SERVER_KEYS).filter((line) => !isAboutClientKey(line));
}
