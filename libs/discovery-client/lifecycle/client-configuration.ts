import { loadConfiguration, type Configuration, type ConfigurationInputs } from '#config';
import {
  type DefaultName,
  defaultName,
  nameDefault,
  readConfiguration,
  type ReadOptions,
} from '#config-client';

const REMEDY = 'Set spring.application.name (or SPRING_APPLICATION_NAME).';

/**
 * The arguments, environment and working folder to read the configuration from. `muster check --client` passes those of
 * the service that it checks. By default they are this process's own.
 */
export type ClientInputs = Pick<ConfigurationInputs, 'args' | 'env' | 'cwd'>;

/** An option that keeps every Config Server from being read. */
export const NO_CONFIG_SERVER = { 'spring.cloud.config.enabled': false };

/** Loads the client's configuration from all sources, which include the Config Servers that it refers to. */
export async function clientConfiguration(
  inputs: ConfigurationInputs,
  reading: ReadOptions,
): Promise<Configuration> {
  const moreDefaults = (written: Configuration): object | undefined => nameDefault(written, inputs.cwd);
  return (await readConfiguration(inputs, { ...reading, moreDefaults })).configuration;
}

/** Loads the client's configuration without contacting anything. */
export function offlineConfiguration(given: object): Configuration {
  const options = { ...given, ...NO_CONFIG_SERVER };
  const written = loadConfiguration({ options });
  const defaults = nameDefault(written, undefined);
  return defaults ? loadConfiguration({ options, defaults }) : written;
}

/**
 * Returns a warning if the app would register with no name, or with a name that the other apps of its monorepo would
 * share.
 */
export function nameWarning(configuration: Configuration, project?: DefaultName): string | undefined {
  if (configuration.get('eureka.instance.appname')) return undefined;
  const used = configuration.get('spring.application.name');
  if (!used) return `This app has no name, so it registers as UNKNOWN. ${REMEDY}`;
  const { name, isShared } = project ?? defaultName();
  if (!isShared || used !== name) return undefined;
  return `The running script is in no project of nest-cli.json, so this app registers under the name of the whole monorepo. ${REMEDY}`;
}
