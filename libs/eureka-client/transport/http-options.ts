import type { Configuration } from '#config';
import { ClientSettings } from '../settings/client-settings.js';
import { AccessSettings, TimeoutSettings, TlsSettings } from '../settings/transport-settings.js';
import type { HttpOptions } from './http-transport.js';
import { basicAuthorization } from './service-url.js';
import { type CurrentTls, type Log, reloadingTls } from '#common';

/**
 * Identifies the client to the registry, which uses that in its logs and its rate limiter. It is sent in Eureka's
 * `DiscoveryIdentity-*` headers.
 */
export interface Identity {
  readonly name: string;
  /** Tells this client from others with the same name. It is usually the client's IP address. */
  readonly id?: string;
}

/**
 * Reads the options for HTTP requests to the registry from the `eureka.client.*` and `muster.client.*` keys. Throws if
 * the keys contradict each other, or if a TLS key store or trust store cannot be loaded.
 */
export function httpOptionsFrom(
  configuration: Configuration,
  identity: Identity = { name: 'DefaultClient' },
  log?: Log,
): HttpOptions {
  const client = configuration.bind(ClientSettings);
  const access = configuration.bind(AccessSettings);
  const timeouts = configuration.bind(TimeoutSettings);
  return {
    connectTimeoutMs: timeouts.connectTimeout ?? client.eurekaServerConnectTimeoutSeconds * 1000,
    readTimeoutMs: timeouts.socketTimeout ?? client.eurekaServerReadTimeoutSeconds * 1000,
    idleTimeoutMs: client.eurekaConnectionIdleTimeoutSeconds * 1000,
    connectionsPerHost: client.eurekaServerTotalConnectionsPerHost,
    maxResponseBytes: access.maxResponseBytes,
    headers: {
      'user-agent': 'nest-muster',
      'discoveryidentity-name': identity.name,
      'discoveryidentity-version': '1.4',
      ...(identity.id && { 'discoveryidentity-id': encodeURI(identity.id) }),
      ...(client.gZipContent && { 'accept-encoding': 'gzip' }),
      ...(client.allowRedirects && { 'x-discovery-allowredirect': 'true' }),
    },
    authorization: authorizationOf(access),
    tls: tlsOf(configuration.bind(TlsSettings), access, log),
    proxy: proxyOf(client),
  };
}

function authorizationOf({ token, username, password }: AccessSettings): string | undefined {
  if (token) return `Bearer ${token.trim()}`;
  if (password && !username)
    throw new Error('muster.client.password is set, so set muster.client.username too.');
  return username ? basicAuthorization(username, password ?? '') : undefined;
}

function tlsOf(
  tls: TlsSettings,
  { tlsKeyFile }: AccessSettings,
  log: Log | undefined,
): CurrentTls | undefined {
  if (!tls.enabled) return undefined;
  if (tlsKeyFile && !tls.keyStore)
    throw new Error(
      'muster.client.tls-key-file is set, so name its certificate in eureka.client.tls.key-store.',
    );
  const { keyStore, keyStorePassword, keyPassword, trustStore, trustStorePassword } = tls;
  return reloadingTls(
    {
      keyStore: {
        key: 'eureka.client.tls.key-store',
        location: keyStore,
        password: keyStorePassword,
        keyPassword,
      },
      privateKey: { key: 'muster.client.tls-key-file', location: tlsKeyFile },
      trustStore: {
        key: 'eureka.client.tls.trust-store',
        location: trustStore,
        password: trustStorePassword,
      },
    },
    log,
  );
}

function proxyOf({
  proxyHost,
  proxyPort,
  proxyUserName,
  proxyPassword,
}: ClientSettings): HttpOptions['proxy'] {
  if (!proxyHost) return undefined;
  const url = `http://${proxyHost}:${proxyPort}`;
  if (/[/@]/.test(proxyHost) || !URL.canParse(url))
    throw new Error(
      'eureka.client.proxy-host must be a bare host name, without scheme, credentials or port.',
    );
  return { url, authorization: proxyUserName && basicAuthorization(proxyUserName, proxyPassword ?? '') };
}
