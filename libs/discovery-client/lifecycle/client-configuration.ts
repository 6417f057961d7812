import { loadConfiguration, type Configuration, type HostSource } from '#config';
import { defaultName } from './default-name.js';

const REMEDY = 'Set spring.application.name (or SPRING_APPLICATION_NAME).';

/** All sources, over the project's name as a default that placeholders can refer to. */
export function clientConfiguration(options: object, host?: HostSource): Configuration {
  const written = loadConfiguration({ options, host });
  if (written.isSet('eureka.instance.appname') || written.isSet('spring.application.name')) return written;
  const defaults = { spring: { application: { name: defaultName().name } } };
  return loadConfiguration({ options, host, defaults });
}

/** What to tell an app that registers with no name, or with one that may not be its own. */
export function nameWarning(configuration: Configuration): string | undefined {
  if (configuration.get('eureka.instance.appname')) return undefined;
  const used = configuration.get('spring.application.name');
  if (!used) return `This app has no name, so it registers as UNKNOWN. ${REMEDY}`;
  const { name, isShared } = defaultName();
  if (!isShared || used !== name) return undefined;
  return `The running script is in no project of nest-cli.json, so this app registers under the name of the whole monorepo. ${REMEDY}`;
}
