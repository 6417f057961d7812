import type { Configuration } from '#config';
import { ClientSettings, ServiceUrl } from '#eureka-client';
import { printable } from '#protocol';
import { Credentials } from './credentials.js';
import { TlsSettings } from './tls-settings.js';

const OWN_URL_KEY = 'eureka.server.my-url';
/** These keys give the login that a node sends to a peer whose URL holds no credentials. */
const LOGIN_KEYS = ['muster.client.username', 'muster.client.token'];

/** Whether the registry requires a login or a client certificate. It cannot tell if a host app's guards protect it. */
export function isProtected(configuration: Configuration, standalone: boolean): boolean {
  const tls = standalone ? configuration.bind(TlsSettings) : undefined;
  return new Credentials(configuration).required || (tls?.wanted === true && tls.clientAuth === 'need');
}

/**
 * Warns when a node logs in to its peers but asks for no login itself, which is probably a mistake. It happens after a
 * move from a Java server that checked logins in its code, since only the configuration files were carried over.
 * The login for a remote region is not considered, because it says nothing about this cluster.
 */
export function uncheckedLoginWarnings(configuration: Configuration, standalone: boolean): string[] {
  if (isProtected(configuration, standalone)) return [];
  const keys = [
    ...Object.entries(configuration.bind(ClientSettings).serviceUrl)
      .filter(([, urls]) => holdsLogin(urls))
      .map(([zone]) => `eureka.client.service-url.${zone}`),
    ...(holdsLogin(configuration.get(OWN_URL_KEY) ?? '') ? [OWN_URL_KEY] : []),
    ...LOGIN_KEYS.filter((key) => configuration.hasValue(key)),
  ];
  if (keys.length === 0) return [];
  return [
    printable(
      `There is a login in ${keys.join(' and ')}, but this registry asks for none, so anybody who reaches it can change it. ` +
        'Set spring.security.user.name and spring.security.user.password.',
    ),
  ];
}

function holdsLogin(urls: string): boolean {
  try {
    return ServiceUrl.parseList(urls).some((url) => url.authorization() !== undefined);
  } catch {
    // A malformed URL needs no report here. The code that connects to it stops the start with a clear message.
    return false;
  }
}
