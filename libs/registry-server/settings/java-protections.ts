import { type Configuration, ConfigurationError, type KeyGroup, noEffect, toBoolean } from '#config';
import { FailFastSettings, type ReadResult } from '#config-client';

/**
 * Maps old names of keys that a registry reads to their current names. The last old name is from Spring Boot 2.0,
 * and the others are from Spring Boot 1.
 */
export const RENAMED_KEYS: Readonly<Record<string, string>> = {
  'security.user.name': 'spring.security.user.name',
  'security.user.password': 'spring.security.user.password',
  'server.context-path': 'server.servlet.context-path',
  'management.port': 'management.server.port',
  'management.address': 'management.server.address',
  'management.ssl': 'management.server.ssl',
  'management.context-path': 'management.endpoints.web.base-path',
  'management.server.servlet.context-path': 'management.server.base-path',
};

/**
 * Keys which show that a Java registry with this configuration requires a login, but of a kind that gives Muster
 * no password to check.
 */
const FOREIGN_LOGINS = [
  'spring.security.oauth2',
  'spring.security.saml2',
  'spring.security.user.roles',
  'spring.ldap.urls',
  'security.oauth2',
  'security.user.role',
  'security.basic.path',
  'security.basic.realm',
  'security.basic.authorize-mode',
  'keycloak.security-constraints',
  'okta.oauth2',
  'jhipster.security.authentication',
  'jhipster.registry.password',
];
const LOGINS = ['spring.security.user.password', 'muster.security.users', 'muster.security.tokens'];

const OWN_LOGIN = 'only spring.security.user and muster.security decide who may do what';
const ENDPOINTS =
  'health, info and metrics are always served; muster.security decides who may read the metrics';

export const IGNORED_PROTECTION_KEYS: KeyGroup = noEffect('', {
  ...Object.fromEntries(FOREIGN_LOGINS.map((key) => [key, OWN_LOGIN])),
  'security.basic.enabled': OWN_LOGIN,
  'security.ignored': OWN_LOGIN,
  'management.security': OWN_LOGIN,
  'management.endpoints.web.exposure.exclude': ENDPOINTS,
  'management.endpoints.enabled-by-default': ENDPOINTS,
  'management.endpoints.access': ENDPOINTS,
  'endpoints.enabled': ENDPOINTS,
  'endpoints.sensitive': ENDPOINTS,
  'javax.net.ssl': 'set eureka.client.tls.trust-store and .key-store',
});

/**
 * Throws if the configuration would make a Java registry require a login or TLS, but would leave Muster without that
 * protection. TLS is checked only if `standalone` is true.
 */
export function checkProtections(configuration: Configuration, standalone: boolean): void {
  const isSet = (key: string): boolean => configuration.isSet(key);
  const isOn = (key: string): boolean => booleanOf(configuration, key) === true;
  const isOff = (key: string): boolean => booleanOf(configuration, key) === false;
  const encrypts = (prefix: string): boolean =>
    !isOff(`${prefix}.enabled`) &&
    ['key-store', 'certificate', 'bundle'].some((key) => isSet(`${prefix}.${key}`));

  const login = isOn('security.basic.enabled')
    ? 'security.basic.enabled'
    : FOREIGN_LOGINS.find(
        (key) =>
          configuration.hasValue(key) &&
          !(key.startsWith('security.basic') && isOff('security.basic.enabled')),
      );
  if (login !== undefined && !hasLogin(configuration)) {
    throw configuration.invalid(
      login,
      'it belongs to a login that Muster cannot check, so the registry would be open. ' +
        'Set spring.security.user.password, muster.security.users or muster.security.tokens, or remove it',
    );
  }
  if (!standalone) return;
  if (isOn('security.require-ssl') && !encrypts('server.ssl')) {
    throw configuration.invalid(
      'security.require-ssl',
      'the registry would speak plain HTTP. Set server.ssl.key-store, or remove it if a proxy in front ends TLS',
    );
  }
}

/**
 * A registry that has no login may have missed one on its Config Server. This throws if the settings show that the
 * server was meant to be read, and otherwise returns the configuration, with a warning if the server had no file for it.
 */
export function checkServedLogin({ configuration, outcomes }: ReadResult): Configuration {
  if (hasLogin(configuration)) return configuration;
  const open = 'The registry has no login of its own, so it would be open.';
  const switchOff = 'To start without a Config Server, set spring.cloud.config.enabled=false.';
  const mistake = outcomes.find(({ answer }) => answer.mistake !== undefined)?.answer.mistake;
  if (mistake !== undefined) throw new ConfigurationError(`${mistake} ${open} ${switchOff}`);

  const read = outcomes.filter(({ answer }) => answer.sources !== undefined);
  if (read.length === 0 && requiresServer(configuration)) {
    throw new ConfigurationError(
      `spring.cloud.config.fail-fast requires a Config Server, but none was read. ${open} To read one, set spring.config.import=configserver:. ${switchOff}`,
    );
  }
  const names = read.flatMap(({ request: { kind, query } }) =>
    kind === 'own-sources' || query instanceof ConfigurationError ? [] : query.name.split(','),
  );
  const files = read.flatMap(({ answer }) => answer.sources ?? []);
  if (names.length === 0 || files.some((file) => names.some((name) => isFileOf(file.name, name))))
    return configuration;
  return configuration.withWarning(
    "The Config Server has no file for this registry's name, and the registry has no login, so it is open. " +
      "If a login should come from there, check spring.application.name, the label and the URL's path.",
  );
}

function booleanOf(configuration: Configuration, key: string): boolean | undefined {
  return toBoolean(configuration.get(key)?.trim() ?? '');
}

function hasLogin(configuration: Configuration): boolean {
  return LOGINS.some((key) => configuration.hasValue(key));
}

function requiresServer(configuration: Configuration): boolean {
  try {
    const isOff = booleanOf(configuration, 'spring.cloud.config.enabled') === false;
    return !isOff && configuration.bind(FailFastSettings).failFast;
  } catch (error) {
    // No server was asked, so a placeholder in these keys belongs to a client that is not in use.
    if (error instanceof ConfigurationError) return false;
    throw error;
  }
}

/** Whether the name of a property source has a file or folder like `orders.yml`, `orders-prod.yml` or `orders/`. */
function isFileOf(source: string, application: string): boolean {
  return new RegExp(`(^|[^\\w.-])${application.replace(/\W/g, '\\$&')}(\\W|$)`, 'i').test(source);
}
