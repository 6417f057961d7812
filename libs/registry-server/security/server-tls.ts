import type { Server } from 'node:net';
import type { SecureContextOptions, Server as TlsServer, TlsOptions } from 'node:tls';
import { Logger } from '@nestjs/common';
import type { Configuration } from '#config';
import { type CurrentTls, reloadingTls, type Store, type TlsStores } from '#common';
import { allowPartialTrustChain } from '../internals/node-tls.js';
import { handshakeOptions } from './tls-handshake.js';
import { TLS_SETTINGS, type TlsPrefix } from './tls-settings.js';

const RELOAD_INTERVAL_MS = 2000;
const logger = new Logger('RegistryServer');

/** The TLS set-up of one port. Create the server with `options`, and then pass the server to `keepCurrent`. */
export class ListenerTls {
  private applied: SecureContextOptions;

  constructor(
    private readonly prefix: TlsPrefix,
    private readonly files: CurrentTls,
    private readonly handshake: TlsOptions,
  ) {
    this.applied = files();
  }

  get options(): TlsOptions {
    return { ...this.applied, ...this.handshake };
  }

  /** Watches the certificate and trust store while `server` listens. A renewed file applies to new connections only. */
  keepCurrent(server: Server): void {
    this.trustPartialChains(server);
    server.once('listening', () => {
      const timer = setInterval(() => this.reload(server as TlsServer), RELOAD_INTERVAL_MS).unref();
      server.once('close', () => clearInterval(timer));
    });
  }

  private reload(server: TlsServer): void {
    const current = this.files();
    if (current === this.applied) return;
    this.applied = current;
    server.setSecureContext(this.options);
    this.trustPartialChains(server);
    logger.log(`Reloaded the files of ${this.prefix}.`);
  }

  private trustPartialChains(server: Server): void {
    if (this.handshake.requestCert) allowPartialTrustChain(server, logger);
  }
}

/** Reads the TLS keys below `prefix`. It returns `undefined` for plain HTTP, and throws if a file is unusable. */
export function listenerTls(
  configuration: Configuration,
  prefix: TlsPrefix = 'server.ssl',
): ListenerTls | undefined {
  const { wanted, bundle, clientAuth } = configuration.bind(TLS_SETTINGS[prefix]);
  if (!wanted) return undefined;
  const { stores, optionsPrefix } = bundle
    ? bundleOf(configuration, bundle, `${prefix}.bundle`)
    : plainOf(configuration, prefix);
  const asks = clientAuth !== 'none';
  if (asks && !stores.trustStore) {
    throw configuration.invalid(
      `${prefix}.client-auth`,
      bundle ? 'it needs a truststore in the bundle' : `it needs ${prefix}.trust-certificate or .trust-store`,
    );
  }
  return new ListenerTls(prefix, reloadingTls(asks ? stores : { ...stores, trustStore: undefined }, logger), {
    ...handshakeOptions(configuration, optionsPrefix, prefix),
    requestCert: asks,
    rejectUnauthorized: clientAuth === 'need',
  });
}

interface TlsSource {
  readonly stores: TlsStores;
  /** The prefix below which the keys `ciphers` and `enabled-protocols` are looked for first. */
  readonly optionsPrefix: string;
}

function plainOf(configuration: Configuration, prefix: TlsPrefix): TlsSource {
  const store = storesBelow(configuration, prefix);
  const keyStore = store('certificate') ?? store('key-store', 'key-store-password');
  if (!keyStore) {
    throw configuration.invalid(`${prefix}.enabled`, `it needs ${prefix}.certificate or ${prefix}.key-store`);
  }
  const { keyAlias: alias, keyPassword } = configuration.bind(TLS_SETTINGS[prefix]);
  const stores = {
    keyStore: { ...keyStore, alias, keyPassword },
    privateKey: store('certificate-private-key'),
    trustStore: store('trust-certificate') ?? store('trust-store', 'trust-store-password'),
  };
  return { stores, optionsPrefix: prefix };
}

function bundleOf(configuration: Configuration, name: string, namedBy: string): TlsSource {
  const kinds = [
    { prefix: `spring.ssl.bundle.pem.${name}`, content: 'certificate', password: 'private-key-password' },
    { prefix: `spring.ssl.bundle.jks.${name}`, content: 'location', password: 'password' },
  ];
  for (const { prefix, content, password } of kinds) {
    const store = storesBelow(configuration, prefix);
    const keyStore = store(`keystore.${content}`, `keystore.${password}`);
    if (!keyStore) continue;
    const [alias, keyPassword] = ['alias', 'password'].map((key) =>
      configuration.get(`${prefix}.key.${key}`),
    );
    const stores = {
      keyStore: { ...keyStore, alias, keyPassword },
      privateKey: store('keystore.private-key'),
      trustStore: store(`truststore.${content}`, `truststore.${password}`),
    };
    return { stores, optionsPrefix: `${prefix}.options` };
  }
  throw configuration.invalid(namedBy, 'no bundle of that name under spring.ssl.bundle has a key store');
}

function storesBelow(
  configuration: Configuration,
  prefix: string,
): (name: string, password?: string) => Store | undefined {
  return (name, password) => {
    const key = `${prefix}.${name}`;
    const location = configuration.get(key);
    return location
      ? { key, location, password: password && configuration.get(`${prefix}.${password}`) }
      : undefined;
  };
}
