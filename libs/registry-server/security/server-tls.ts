import type { SecureContextOptions, SecureVersion } from 'node:tls';
import { type Configuration, Key, type KnownKeys, noEffect, Settings } from '#config';
import { readKeyStore, readTrustStore, type Store } from '#discovery-client/transport/key-stores';

type ListenerTls = SecureContextOptions & { requestCert: boolean; rejectUnauthorized: boolean };

const PROTOCOLS: readonly SecureVersion[] = ['TLSv1.2', 'TLSv1.3'];

@Settings('server.ssl')
export class TlsSettings {
  @Key.boolean('Whether the standalone server speaks TLS. By default it does once a certificate is named.')
  enabled: boolean | undefined = undefined;

  @Key.text('A PEM file with the certificate chain.')
  certificate: string | undefined = undefined;

  @Key.text('A PEM file with the private key.')
  certificatePrivateKey: string | undefined = undefined;

  @Key.text('A PKCS12 file with the certificate and its key.')
  keyStore: string | undefined = undefined;

  @Key.text('The password of the key store.', { secret: true })
  keyStorePassword: string | undefined = undefined;

  @Key.text('The password of an encrypted PEM key.', { secret: true })
  keyPassword: string | undefined = undefined;

  @Key.oneOf('Whether clients may (`want`) or must (`need`) show a trusted certificate.', [
    'none',
    'want',
    'need',
  ])
  clientAuth: 'none' | 'want' | 'need' = 'none';

  @Key.text('A PEM file with the authorities that sign client certificates.')
  trustCertificate: string | undefined = undefined;

  @Key.text('The same as a PKCS12 file.')
  trustStore: string | undefined = undefined;

  @Key.text('The password of the trust store.', { secret: true })
  trustStorePassword: string | undefined = undefined;

  @Key.text('Takes the files from `spring.ssl.bundle.pem.<name>` or `spring.ssl.bundle.jks.<name>` instead.')
  bundle: string | undefined = undefined;

  @Key.list('Any of `TLSv1.2` and `TLSv1.3`. By default both.', {
    check: (names: SecureVersion[]) =>
      names.every((name) => PROTOCOLS.includes(name)) ? undefined : 'it must list TLSv1.2, TLSv1.3 or both',
  })
  enabledProtocols: string[] = [];

  @Key.list("The cipher suites to allow, by their standard or OpenSSL names. By default Node's.")
  ciphers: string[] = [];

  get wanted(): boolean {
    return this.enabled ?? Boolean(this.certificate ?? this.keyStore ?? this.bundle);
  }
}

const BY_CONTENT = 'the type is recognised from the content of the file';

export const TLS_KEYS: readonly KnownKeys[] = [
  TlsSettings,
  noEffect('server.ssl', {
    'key-store-type': BY_CONTENT,
    'trust-store-type': BY_CONTENT,
    'key-store-provider': 'it names a Java provider',
    'trust-store-provider': 'it names a Java provider',
    'key-alias': 'the first key of the store is used',
    protocol: 'set server.ssl.enabled-protocols',
  }),
];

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
