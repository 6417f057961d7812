import { loadConfiguration, type Configuration, type ConfigurationInputs, type HostSource } from '#config';
import { type DefaultName, defaultName } from './default-name.js';

const REMEDY = 'Set spring.application.name (or SPRING_APPLICATION_NAME).';

/** What a dry run gives in place of this process's own. */
export type ClientInputs = Pick<ConfigurationInputs, 'args' | 'env' | 'cwd'>;

/** All sources, over the project's name as a default that placeholders can refer to. */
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

/** What to tell an app that registers with no name, or with one that may not be its own. */
export function nameWarning(configuration: Configuration, project?: DefaultName): string | undefined {
  if (configuration.get('eureka.instance.appname')) return undefined;
  const used = configuration.get('spring.application.name');
  if (!used) return `This app has no name, so it registers as UNKNOWN. ${REMEDY}`;
  const { name, isShared } = project ?? defaultName();
  if (!isShared || used !== name) return undefined;
  return `The running script is in no project of nest-cli.json, so this app registers under the name of the whole monorepo. ${REMEDY}`;
}
