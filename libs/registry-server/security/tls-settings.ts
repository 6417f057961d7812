import type { SecureVersion } from 'node:tls';
import { Key, type KnownKeys, noEffect, Settings } from '#config';

export const PROTOCOLS: readonly SecureVersion[] = ['TLSv1.2', 'TLSv1.3'];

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
