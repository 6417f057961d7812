import type { Configuration } from '#config';
import { ClientSettings, ServiceUrl } from '#eureka-client';
import { printable } from '#protocol';
import { Credentials } from './credentials.js';
import { TlsSettings } from './tls-settings.js';

const OWN_URL_KEY = 'eureka.server.my-url';
/** The login that a node shows at the service URLs that hold none. */
const LOGIN_KEYS = ['muster.client.username', 'muster.client.token'];

/** Whether the registry lets in only those with a login or a trusted certificate. A host's own guards are not seen. */
export function isProtected(configuration: Configuration, standalone: boolean): boolean {
  const tls = standalone ? configuration.bind(TlsSettings) : undefined;
  return new Credentials(configuration).required || (tls?.wanted === true && tls.clientAuth === 'need');
}

/**
 * A node that logs in to the nodes of its own cluster is meant to ask for a login too. A Java server often has that
 * check in its code, which does not move with its files. A remote region's login says nothing about this registry.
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
    // A malformed URL stops the start elsewhere, unless it is that of a zone which is not in use.
    return false;
  }
}
