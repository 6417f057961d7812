import { Key, type KnownKeys, noEffect, Settings } from '#config';

const PREFIX = 'spring.cloud.config';

@Settings(PREFIX)
export class ConfigClientSettings {
  @Key.boolean('When false, no Config Server is read.')
  enabled: boolean = true;

  @Key.text(
    "The Config Server's URL, or several that are tried in order. The URLs of an import replace these.",
  )
  uri: string = 'http://localhost:8888';

  @Key.oneOf('Whether the next URL is tried after any failure, or only when a server gives no answer.', [
    'always',
    'connection-timeout-only',
  ])
  multipleUriStrategy: 'always' | 'connection-timeout-only' = 'always';

  @Key.text('The name to ask for instead of `spring.application.name`, or several with commas.')
  name: string | undefined = undefined;

  @Key.text('The profiles to ask for instead of the active ones.')
  profile: string | undefined = undefined;

  @Key.text('The branch, tag or commit to ask for. Of several, the first that exists is used.')
  label: string | undefined = undefined;

  @Key.boolean('When true, several labels are sent in one request, for the server to merge.')
  sendAllLabels: boolean = false;

  @Key.text('The user name for the Config Server. It replaces the one in a URL, and is otherwise `user`.')
  username: string | undefined = undefined;

  @Key.text('The password for the Config Server. It replaces the one in a URL.', { secret: true })
  password: string | undefined = undefined;

  @Key.text('Is sent as `X-Config-Token`, which a server passes on to Vault.', { secret: true })
  token: string | undefined = undefined;

  @Key.map('More headers to send, such as `authorization`.', { secret: true })
  headers: Record<string, string> = {};

  @Key.integer('How many milliseconds a connection may take. 0 means no limit.', { min: 0 })
  requestConnectTimeout: number = 10_000;

  @Key.integer('For how many milliseconds the server may be silent. 0 means no limit.', { min: 0 })
  requestReadTimeout: number = 185_000;
}

/** This key has a class of its own, because it decides what a mistake in the other keys leads to. */
@Settings(PREFIX)
export class FailFastSettings {
  @Key.boolean(
    'When true, a server that cannot be read is retried and then stops the start, even if optional.',
  )
  failFast: boolean = false;
}

@Settings(`${PREFIX}.retry`)
export class ConfigRetrySettings {
  @Key.boolean('When false, `fail-fast` stops the start after the first attempt.')
  enabled: boolean = true;

  @Key.integer('How many attempts `fail-fast` makes in all.', { min: 1, lenient: true })
  maxAttempts: number = 6;

  @Key.integer('The milliseconds to wait before the second attempt.', { min: 0, lenient: true })
  initialInterval: number = 1000;

  @Key.number('By how much each further wait is multiplied.', { min: 1, lenient: true })
  multiplier: number = 1.1;

  @Key.integer('The longest wait, in milliseconds.', { min: 0, lenient: true })
  maxInterval: number = 2000;

  @Key.boolean('When true, each wait is lengthened by a random factor up to `multiplier`.')
  useRandomPolicy: boolean = false;
}

@Settings(`${PREFIX}.discovery`)
export class ConfigDiscoverySettings {
  @Key.boolean('When true, the Config Server is looked up in the registry that `eureka.client` names.')
  enabled: boolean = false;

  @Key.text('The name under which the Config Server is registered.')
  serviceId: string = 'configserver';
}

@Settings(`${PREFIX}.tls`)
export class ConfigTlsSettings {
  @Key.boolean('When false, the stores below are not used for the Config Server.')
  enabled: boolean = true;

  @Key.text('A PKCS12 or PEM file with the certificate to show to the Config Server, and its key.')
  keyStore: string | undefined = undefined;

  @Key.text('The password that opens `key-store`.', { secret: true })
  keyStorePassword: string | undefined = undefined;

  @Key.text('The password of the key in `key-store`, if that differs.', { secret: true })
  keyPassword: string | undefined = undefined;

  @Key.text("A PKCS12 or PEM file with the certificates by which the Config Server's is checked.")
  trustStore: string | undefined = undefined;

  @Key.text('The password that opens `trust-store`.', { secret: true })
  trustStorePassword: string | undefined = undefined;
}

@Settings('muster.config')
export class RefreshSettings {
  @Key.boolean(
    "When false, `configServer()` does not follow a Muster registry's changes to the app's values.",
  )
  refresh: boolean = true;
}

const STORE_TYPE = 'the type is recognised from the content of the file';
const JSON_ONLY = 'a Config Server is always asked for JSON in UTF-8';

export const CONFIG_CLIENT_KEYS: readonly KnownKeys[] = [
  ConfigClientSettings,
  FailFastSettings,
  ConfigRetrySettings,
  ConfigDiscoverySettings,
  ConfigTlsSettings,
  RefreshSettings,
  noEffect(PREFIX, {
    'tls.key-store-type': STORE_TYPE,
    'tls.trust-store-type': STORE_TYPE,
    'media-type': JSON_ONLY,
    charset: JSON_ONLY,
    'send-state': "a Config Server's state is never sent back to it",
    watch: "a Config Server's state is never sent back to it",
    'resource-client': 'plain files are not fetched from a Config Server',
    'initialize-on-context-refresh': 'the bootstrap keys lead to one request',
    oauth2: 'no token is fetched for a Config Server; set spring.cloud.config.headers.authorization',
  }),
];
