import { Key, Settings } from '#config';
import { SECONDS } from './client-settings.js';

@Settings('eureka.client.transport')
export class FailoverSettings {
  @Key.integer('How long, give or take half, the client stays with one registry node.', SECONDS)
  sessionedClientReconnectIntervalSeconds: number = 1200;

  @Key.number('The share of nodes that must have failed before all get another chance.', { min: 0, max: 1 })
  retryableClientQuarantineRefreshPercentage: number = 0.66;
}

@Settings('eureka.client.timeout')
export class TimeoutSettings {
  @Key.integer('Replaces `eureka-server-connect-timeout-seconds`, in milliseconds.', {
    min: 1,
    max: SECONDS.max * 1000,
    aliases: ['eureka.client.rest-template-timeout.connect-timeout'],
  })
  connectTimeout: number | undefined = undefined;

  @Key.integer('Replaces `eureka-server-read-timeout-seconds`, in milliseconds.', {
    min: 1,
    max: SECONDS.max * 1000,
    aliases: ['eureka.client.rest-template-timeout.socket-timeout'],
  })
  socketTimeout: number | undefined = undefined;
}

@Settings('eureka.client.tls')
export class TlsSettings {
  @Key.boolean('When false, the key store and the trust store are not used.')
  enabled: boolean = true;

  @Key.text('A PKCS12 or PEM file with the client certificate and its key.')
  keyStore: string | undefined = undefined;

  @Key.text('The password of the key store.', { secret: true })
  keyStorePassword: string | undefined = undefined;

  @Key.text('The password of the key, for a key store that has none of its own.', { secret: true })
  keyPassword: string | undefined = undefined;

  @Key.text("A PKCS12 or PEM file with the certificates to trust instead of Node's own.")
  trustStore: string | undefined = undefined;

  @Key.text('The password of the trust store.', { secret: true })
  trustStorePassword: string | undefined = undefined;
}

@Settings('muster.client')
export class AccessSettings {
  @Key.text('The user name for registry URLs that hold none.')
  username: string | undefined = undefined;

  @Key.text('The password that goes with `username`, as it is, without percent-encoding.', { secret: true })
  password: string | undefined = undefined;

  @Key.text('A bearer token for registry URLs that hold no credentials. It wins over `username`.', {
    secret: true,
  })
  token: string | undefined = undefined;

  @Key.text(
    'A PEM file with the key of the client certificate, when the key store holds only the certificate.',
  )
  tlsKeyFile: string | undefined = undefined;

  @Key.list(
    'The DNS servers, as `address` or `address:port`, to ask for TXT records instead of the usual ones.',
  )
  dnsServers: string[] = [];

  @Key.integer('The largest answer accepted from a registry, after decompression.', {
    min: 1024,
    max: 500 * 2 ** 20,
  })
  maxResponseBytes: number = 400 * 2 ** 20;
}
