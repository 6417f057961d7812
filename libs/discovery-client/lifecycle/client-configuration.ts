import { loadConfiguration, type Configuration, type ConfigurationInputs, type HostSource } from '#config';
import { type DefaultName, defaultName } from './default-name.js';

const REMEDY = 'Set spring.application.name (or SPRING_APPLICATION_NAME).';

/**
 * The arguments, environment and working folder to read the configuration from. `muster check --client` passes those of
 * the service that it checks. By default they are this process's own.
 */
export type ClientInputs = Pick<ConfigurationInputs, 'args' | 'env' | 'cwd'>;

/**
 * Loads the client's configuration from all sources. If none of them names the app, the project's name becomes the
 * default of `spring.application.name`, so that placeholders can refer to that key too.
 */
export function clientConfiguration(
  options: object,
  host?: HostSource,
  inputs: ClientInputs = {},
): Configuration {
  const written = loadConfiguration({ ...inputs, options, host });
  if (written.isSet('eureka.instance.appname') || written.isSet('spring.application.name')) return written;
  const defaults = { spring: { application: { name: defaultName(inputs.cwd).name } } };
  return loadConfiguration({ ...inputs, options, host, defaults });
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
