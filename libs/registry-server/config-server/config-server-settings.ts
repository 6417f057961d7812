import { messageOf } from '#common';
import { cipherOf, type Configuration, Key, Settings } from '#config';
import { contextPathOf, isWithin, segmentsOf } from '../http/paths.js';
import { ActuatorSettings } from '../monitoring/monitoring-settings.js';
import { Credentials } from '../security/credentials.js';
import { HttpSettings } from '../settings/http-settings.js';
import { SecuritySettings } from '../settings/security-settings.js';
import { hasSource } from './sources/source-settings.js';

const PREFIX_KEY = 'spring.cloud.config.server.prefix';

@Settings('spring.cloud.config.server')
export class ConfigServerSettings {
  @Key.text(
    'The path below which configuration is served, after the context path. Empty or `/` is the root, in the standalone server only.',
  )
  prefix: string = '/config';

  @Key.boolean(
    'When true in `bootstrap.yml` or the environment, the registry takes its own settings from its sources.',
    { lenient: true },
  )
  bootstrap: boolean = false;
}

/** Where the Config Server answers. Both paths are lists of segments, which start with those of the context path. */
export interface ConfigMount {
  readonly root: readonly string[];
  /** Nothing is served below this path, which is that of health and metrics, even if it lies below `root`. */
  readonly except: readonly string[] | undefined;
}

/**
 * Returns a sentence with the remedy if the prefix would take paths from the registry, or all paths from the app that
 * embeds the registry. The sentence quotes no setting, since health shows it without a login.
 */
export function configMountOf(configuration: Configuration, standalone: boolean): ConfigMount | string {
  const prefix = segmentsOf(configuration.bind(ConfigServerSettings).prefix);
  const actuator = segmentsOf(configuration.bind(ActuatorSettings).basePath);
  const refusal = (rule: string): string =>
    `No configuration is served, because ${PREFIX_KEY} ${rule}. Set it to a path such as /config.`;
  if (!prefix.every((part) => /^[\w~-][\w.~-]*$/.test(part))) return refusal('is not a plain path');
  if (prefix[0] === 'eureka') return refusal('must be outside /eureka');
  if (actuator.length > 0 && isWithin(actuator, prefix))
    return refusal('must be outside the path of health and metrics');
  if (prefix.length === 0 && !standalone)
    return refusal("cannot be the root in an embedded registry, where the app's own paths are");
  const context = segmentsOf(contextPathOf(configuration.bind(HttpSettings)));
  return {
    root: [...context, ...prefix],
    except: actuator.length > 0 ? [...context, ...actuator] : undefined,
  };
}

/** Warns of the settings that keep a source from being served, or that let nobody or everybody read it. */
export function configServerWarnings(configuration: Configuration, standalone: boolean): string[] {
  if (!hasSource(configuration)) return [];
  const mount = configMountOf(configuration, standalone);
  if (typeof mount === 'string') return [mount];
  return [...keyWarnings(configuration), ...accessWarnings(configuration)];
}

export function keyWarnings(configuration: Configuration): string[] {
  try {
    cipherOf(configuration);
    return [];
  } catch (error) {
    return [`Requests to /encrypt, and for files with {cipher} values, get 503. ${messageOf(error)}`];
  }
}

function accessWarnings(configuration: Configuration): string[] {
  const credentials = new Credentials(configuration);
  if (credentials.anonymous.permits('config')) {
    const { users, tokens } = configuration.bind(SecuritySettings);
    const isLimited = [...users, ...tokens].some(
      ({ roles, apps }) => apps.length > 0 && roles.some((role) => role.toLowerCase() === 'config'),
    );
    return [
      'muster.security.anonymous-roles has config, so anybody who reaches the registry can read all configuration' +
        (isLimited ? ", whatever a login's apps says." : '.'),
    ];
  }
  if (credentials.grants('config')) return [];
  return [
    'Nobody can read configuration, because no login has the role config. Set spring.security.user.password, ' +
      'give a user that role, or set muster.security.anonymous-roles=config to serve it to everybody.',
  ];
}
