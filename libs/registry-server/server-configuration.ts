import { Logger } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { type Configuration, type ConfigurationInputs, hostConfigSource, type KnownKeys } from '#config';
import { CONFIG_CLIENT_KEYS, readConfiguration, type ReadOptions } from '#config-client';
import { CLIENT_KEYS, CLIENT_ROOTS, ClientSettings } from '#eureka-client';
import { namesNodes, namesOtherNodes } from './cluster/shared/peer-urls.js';
import { ANSWER_KEYS } from './config-server/answers/answer-settings.js';
import { ConfigServerSettings } from './config-server/config-server-settings.js';
import { SERVER_PREFIX } from './config-server/sources/source-plan.js';
import { SOURCE_KEYS } from './config-server/sources/source-settings.js';
import { idleKubernetesWarnings } from './kubernetes/kubernetes-settings.js';
import { SERVER_KEYS, STANDALONE_KEYS } from './server-keys.js';
import type { RegistryServerOptions } from './server-options.js';
import type { Deployment } from './settings/settings.module.js';
import {
  checkProtections,
  checkServedLogin,
  IGNORED_PROTECTION_KEYS,
  RENAMED_KEYS,
} from './settings/java-protections.js';

/** The standalone server's port, which is also the port of the URL that a client uses by default. */
const DEFAULT_PORT = 8761;

const CONFIG_SERVER_KEYS: readonly KnownKeys[] = [...SOURCE_KEYS, ...ANSWER_KEYS, ConfigServerSettings];

/** An unknown key below one of these prefixes gets a warning. */
export const KNOWN_ROOTS: readonly string[] = ['eureka', 'muster', SERVER_PREFIX];

/**
 * Every key that the standalone server knows. The client's keys are included because a registry node is also a
 * client of its peers.
 */
export const KNOWN_KEYS: readonly KnownKeys[] = [
  ...SERVER_KEYS,
  ...STANDALONE_KEYS,
  ...CLIENT_KEYS,
  ...CONFIG_CLIENT_KEYS,
  ...CONFIG_SERVER_KEYS,
  IGNORED_PROTECTION_KEYS,
];

/**
 * Loads the standalone server's configuration. The default port is supplied here as well as in its settings class,
 * so that the placeholder `${server.port}` resolves when the user has set no port.
 */
export function loadServerConfiguration(
  inputs: ConfigurationInputs = {},
  reading: ReadOptions = {},
): Promise<Configuration> {
  return load({ defaults: { server: { port: DEFAULT_PORT } }, jvmOptions: true, ...inputs }, reading, true);
}

export async function loadEmbeddedConfiguration(
  options: RegistryServerOptions,
  modules: ModulesContainer,
): Promise<Configuration> {
  const host = await hostConfigSource(modules);
  return load({ options, host }, { log: new Logger('RegistryServer') }, false);
}

/** A registry that does not read its own sources never loads the code that does. */
const ownSources: ReadOptions['ownSources'] = async (query, configuration) =>
  (await import('./config-server/own-settings.js')).readOwnSettings(query, configuration);

async function load(
  inputs: ConfigurationInputs,
  reading: ReadOptions,
  standalone: boolean,
): Promise<Configuration> {
  const isOwnRegistry = (known: Configuration): boolean =>
    namesNodes(known.bind(ClientSettings))
      ? !namesOtherNodes(known, standalone)
      : standalone && known.get('server.port') === String(DEFAULT_PORT);
  const result = await readConfiguration(
    { renamedKeys: RENAMED_KEYS, ...inputs },
    { ...reading, isOwnRegistry, ownSources },
  );
  checkProtections(result.configuration, standalone);
  const configuration = checkServedLogin(result);
  return idleKubernetesWarnings(configuration).reduce((all, line) => all.withWarning(line), configuration);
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
  const ownKeys = [...SERVER_KEYS, ...CONFIG_SERVER_KEYS];
  if (!besideClient)
    return configuration.warnings(
      standalone ? KNOWN_KEYS : [...ownKeys, ...CLIENT_KEYS, ...CONFIG_CLIENT_KEYS],
      KNOWN_ROOTS,
    );
  const withoutUnknownKeys = configuration.warnings(ownKeys, []);
  const withUnknownClientKeys = configuration.warnings(ownKeys, CLIENT_ROOTS);
  const isAboutClientKey = (line: string): boolean =>
    withUnknownClientKeys.includes(line) && !withoutUnknownKeys.includes(line);
  return configuration.warnings(ownKeys, KNOWN_ROOTS).filter((line) => !isAboutClientKey(line));
}
