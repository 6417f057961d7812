import type { SecureContextOptions } from 'node:tls';
import type { Configuration } from '#config';
import { readKeyStore, readTrustStore, type Store } from '#discovery-client/transport/key-stores';
import { PROTOCOLS, TlsSettings } from './tls-settings.js';

type ListenerTls = SecureContextOptions & { requestCert: boolean; rejectUnauthorized: boolean };

/** What `server.ssl` asks of the listener; `undefined` for plain HTTP. Throws when a file is unusable. */
export function serverTlsOptions(configuration: Configuration): ListenerTls | undefined {
  const settings = configuration.bind(TlsSettings);
  if (!settings.wanted) return undefined;
  const { identity, key, trust } = storesOf(configuration, settings.bundle);
  if (!identity) {
    throw settings.bundle
      ? configuration.invalid(
          'server.ssl.bundle',
          'no bundle of that name under spring.ssl.bundle has a key store',
        )
      : configuration.invalid(
          'server.ssl.enabled',
          'it needs server.ssl.certificate or server.ssl.key-store',
        );
  }
  const asks = settings.clientAuth !== 'none';
  if (asks && !trust) {
    throw configuration.invalid(
      'server.ssl.client-auth',
      'it needs server.ssl.trust-certificate or .trust-store',
    );
  }
  const versions = PROTOCOLS.filter((name) => settings.enabledProtocols.includes(name));
  return {
    ...readKeyStore(identity, key),
    ...cipherOptions(settings.ciphers),
    ca: asks && trust ? readTrustStore(trust) : undefined,
    requestCert: asks,
    rejectUnauthorized: settings.clientAuth === 'need',
    minVersion: versions[0],
    maxVersion: versions.at(-1),
  };
}

function storesOf(
  configuration: Configuration,
  bundle: string | undefined,
): Record<'identity' | 'key' | 'trust', Store | undefined> {
  const store = (key: string, ...passwordKeys: string[]): Store | undefined => {
    const location = configuration.get(key);
    const password = passwordKeys.map((name) => configuration.get(name)).find(Boolean);
    return location ? { key, location, password } : undefined;
  };
  if (!bundle) {
    return {
      identity:
        store('server.ssl.certificate', 'server.ssl.key-password') ??
        store('server.ssl.key-store', 'server.ssl.key-store-password', 'server.ssl.key-password'),
      key: store('server.ssl.certificate-private-key'),
      trust:
        store('server.ssl.trust-certificate') ??
        store('server.ssl.trust-store', 'server.ssl.trust-store-password'),
    };
  }
  const pem = `spring.ssl.bundle.pem.${bundle}`;
  const jks = `spring.ssl.bundle.jks.${bundle}`;
  return {
    identity:
      store(`${pem}.keystore.certificate`, `${pem}.keystore.private-key-password`) ??
      store(`${jks}.keystore.location`, `${jks}.keystore.password`),
    key: store(`${pem}.keystore.private-key`),
    trust:
      store(`${pem}.truststore.certificate`) ??
      store(`${jks}.truststore.location`, `${jks}.truststore.password`),
  };
}

/** Node takes any name that starts with `TLS_` for a suite of TLS 1.3, so Java's names for 1.2 are translated. */
function cipherOptions(names: readonly string[]): SecureContextOptions {
  const translated = names.map((name) =>
    name.includes('_WITH_')
      ? name
          .replace(/^TLS_(RSA_)?|WITH_|CBC_|(?<=POLY1305)_SHA256/g, '')
          .replace('AES_', 'AES')
          .replaceAll('_', '-')
      : name,
  );
  return names.length > 0 ? { ciphers: translated.join(':') } : {};
}
