import { isIP } from 'node:net';
import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import type { RedisOptions, SentinelConnector } from 'ioredis';
import { announcedEndpoint, type Endpoint } from './address.js';

/** `connectToSentinel` is private in ioredis's types. */
type SentinelConnectorClass = new (options: unknown) => {
  connectToSentinel(endpoint: Endpoint, options?: RedisOptions): unknown;
};

/** Gives each TLS connection the name of its server (SNI), which hosted Redis routes by. ioredis sends none. */
export class ServerNames {
  private readonly configuredName: string | undefined;

  constructor(
    private readonly tls: ConnectionOptions,
    private readonly configured: readonly Endpoint[],
  ) {
    this.configuredName = configured.find(({ host }) => !isIP(host))?.host;
  }

  /** A node that was announced by its address is asked for the name in the URL, and may prove either. */
  tlsFor(host: string): ConnectionOptions {
    if (!isIP(host)) return { ...this.tls, servername: host };
    if (this.configured.some((endpoint) => endpoint.host === host)) return this.tls;
    return {
      ...this.tls,
      servername: this.configuredName,
      checkServerIdentity: (name, certificate) =>
        checkServerIdentity(host, certificate) && checkServerIdentity(name, certificate),
    };
  }

  /** For the option `natMap`. It is an object with every `host:port` as a key, since ioredis 5.4 ignores a function. */
  readonly natMap: Record<string, Endpoint> = new Proxy(
    {},
    { get: (_, key) => (typeof key === 'string' && key.includes(':') ? this.announced(key) : undefined) },
  );

  /** ioredis takes the TLS options for Sentinel's master from beside its host and port. */
  private announced(hostAndPort: string): Endpoint {
    const endpoint = announcedEndpoint(hostAndPort);
    const tls = this.tlsFor(endpoint.host);
    const { servername, checkServerIdentity: check = checkServerIdentity } = tls;
    return Object.assign(endpoint, { servername, checkServerIdentity: check });
  }

  /** The option `sentinelTLS` would give all Sentinels one name. */
  sentinelConnector(base: typeof SentinelConnector): RedisOptions['Connector'] {
    const tlsFor = this.tlsFor.bind(this);
    class Named extends (base as unknown as SentinelConnectorClass) {
      override connectToSentinel(endpoint: Endpoint, options?: RedisOptions): unknown {
        return super.connectToSentinel(endpoint, { ...options, tls: tlsFor(endpoint.host) });
      }
    }
    return Named as unknown as RedisOptions['Connector'];
  }
}
