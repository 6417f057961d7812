import { Key, type KnownKeys, noEffect, Settings } from '#config';

/** The keys that `server.ssl` and the `options` of an SSL bundle have in common. */
export class HandshakeSettings {
  @Key.list('Any of `TLSv1.2` and `TLSv1.3`. By default both. Older ones in the list are never offered.')
  enabledProtocols: string[] = [];

  @Key.list("The cipher suites to allow, by their standard or OpenSSL names. By default Node's.")
  ciphers: string[] = [];
}

@Settings('server.ssl')
export class TlsSettings extends HandshakeSettings {
  @Key.boolean(
    'Whether this port of the standalone server speaks TLS. By default it does once a certificate is named.',
  )
  enabled: boolean | undefined = undefined;

  @Key.text('The certificate chain, as a PEM file or PEM text.')
  certificate: string | undefined = undefined;

  @Key.text('The private key, as a PEM file or PEM text.')
  certificatePrivateKey: string | undefined = undefined;

  @Key.text('A PKCS12 file with the certificate and its key.')
  keyStore: string | undefined = undefined;

  @Key.text('The password of the key store.', { secret: true })
  keyStorePassword: string | undefined = undefined;

  @Key.text('Which key to use, when the key store has several. By default the first.')
  keyAlias: string | undefined = undefined;

  @Key.text('The password of the key, if it has one of its own.', { secret: true })
  keyPassword: string | undefined = undefined;

  @Key.oneOf('Whether clients may (`want`) or must (`need`) show a trusted certificate.', [
    'none',
    'want',
    'need',
  ])
  clientAuth: 'none' | 'want' | 'need' = 'none';

  @Key.text('The client certificates to trust, or their authorities, as a PEM file or PEM text.')
  trustCertificate: string | undefined = undefined;

  @Key.text('The same as a PKCS12 file.')
  trustStore: string | undefined = undefined;

  @Key.text('The password of the trust store.', { secret: true })
  trustStorePassword: string | undefined = undefined;

  @Key.text('Takes the files from `spring.ssl.bundle.pem.<name>` or `spring.ssl.bundle.jks.<name>` instead.')
  bundle: string | undefined = undefined;

  get wanted(): boolean {
    return this.enabled ?? Boolean(this.certificate ?? this.keyStore ?? this.bundle);
  }
}

/**
 * The TLS settings of the management port. As in Spring, setting any one of these keys makes that port ignore all
 * of `server.ssl`.
 */
@Settings('management.server.ssl')
export class ManagementTlsSettings extends TlsSettings {
  override get wanted(): boolean {
    return this.enabled ?? true;
  }
}

/** The TLS settings class for the main port and for the management port, by the prefix of its keys. */
export const TLS_SETTINGS = { 'server.ssl': TlsSettings, 'management.server.ssl': ManagementTlsSettings };
export type TlsPrefix = keyof typeof TLS_SETTINGS;

const BY_CONTENT = 'the type is recognised from the content of the file';

export const TLS_KEYS: readonly KnownKeys[] = Object.entries(TLS_SETTINGS).flatMap(([prefix, settings]) => [
  settings,
  noEffect(prefix, {
    'key-store-type': BY_CONTENT,
    'trust-store-type': BY_CONTENT,
    'key-store-provider': 'it names a Java provider',
    'trust-store-provider': 'it names a Java provider',
    'server-name-bundles': 'every client is shown the same certificate',
    protocol: `set ${prefix}.enabled-protocols`,
  }),
]);
