import type { Server } from 'node:net';
import type { SecureContextOptions, Server as TlsServer, TlsOptions } from 'node:tls';
import { Logger } from '@nestjs/common';
import type { Configuration } from '#config';
import { type CurrentTls, reloadingTls, type Store, type TlsStores } from '#common';
import { handshakeOptions } from './tls-handshake.js';
import { TLS_SETTINGS, type TlsPrefix } from './tls-settings.js';

const RELOAD_INTERVAL_MS = 2000;
const logger = new Logger('RegistryServer');

/** The TLS of one port: create the server with `options`, and pass it to `keepCurrent`. */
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

  /** While it listens, new connections get a renewed certificate or trust store. Open ones are left alone. */
  keepCurrent(server: Server): void {
    allowPartialTrustChain(server);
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
    allowPartialTrustChain(server);
    logger.log(`Reloaded the files of ${this.prefix}.`);
  }
}

/** What the keys below `prefix` ask of a listener; `undefined` for plain HTTP. Throws when a file is unusable. */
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

/**
 * Node's servers drop the option `allowPartialTrustChain`, and offer no public way to their context. Should that
 * way change, clients that are trusted only by an intermediate or a leaf would be refused, and nobody more admitted.
 */
function allowPartialTrustChain(server: object): void {
  type Internals = { _sharedCreds?: { context?: { setAllowPartialTrustChain?(): void } } };
  (server as Internals)['_sharedCreds']?.context?.setAllowPartialTrustChain?.();
}

interface TlsSource {
  readonly stores: TlsStores;
  /** Where `ciphers` and `enabled-protocols` are looked for first. */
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
