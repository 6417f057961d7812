// The options with which a module reads a Config Server. options-drift.ts checks them against the settings classes.

/** The keys below `spring.config`. */
export interface SpringConfigOptions {
  /** Further places to read settings from, such as `configserver:http://config:8888`. Default: none. */
  import?: string | readonly string[] | undefined;
}

/** The keys below `spring.cloud.config`, which say how a Spring Cloud Config Server is read. */
export interface ConfigClientOptions {
  /** When false, no Config Server is read. Default: `true`. */
  enabled?: boolean | undefined;
  /** The server's URL, or several with commas, which are tried in order. Default: `http://localhost:8888`. */
  uri?: string | undefined;
  /** Whether the next URL is tried after any failure, or only when a server gives no answer. Default: `always`. */
  multipleUriStrategy?: 'always' | 'connection-timeout-only' | undefined;
  /** The name to ask for, or several with commas. Default: `spring.application.name`. */
  name?: string | undefined;
  /** The profiles to ask for, with commas. Default: the active profiles. */
  profile?: string | undefined;
  /** The branch, tag or commit to ask for. Of several, the first that exists is used. Default: the server's own. */
  label?: string | undefined;
  /** When true, several labels are sent in one request, for the server to merge. Default: `false`. */
  sendAllLabels?: boolean | undefined;
  /** The user name for the server. Default: the one in the URL, or else `user`. */
  username?: string | undefined;
  /** The password for the server. Default: the one in the URL. */
  password?: string | undefined;
  /** Is sent as `X-Config-Token`, which a server passes on to Vault. Default: none. */
  token?: string | undefined;
  /** More headers to send, such as `authorization`. Default: none. */
  headers?: Record<string, string | undefined> | undefined;
  /** How many milliseconds a connection may take, where 0 means no limit. Default: `10000`. */
  requestConnectTimeout?: number | undefined;
  /** For how many milliseconds the server may be silent, where 0 means no limit. Default: `185000`. */
  requestReadTimeout?: number | undefined;
  /** When true, a server that cannot be read is retried and then stops the start. Default: `false`. */
  failFast?: boolean | undefined;
  /** How `failFast` retries. */
  retry?: {
    /** When false, the start stops after the first attempt. Default: `true`. */
    enabled?: boolean | undefined;
    /** How many attempts are made in all. Default: `6`. */
    maxAttempts?: number | undefined;
    /** The milliseconds to wait before the second attempt. Default: `1000`. */
    initialInterval?: number | undefined;
    /** By how much each further wait is multiplied. Default: `1.1`. */
    multiplier?: number | undefined;
    /** The longest wait, in milliseconds. Default: `2000`. */
    maxInterval?: number | undefined;
    /** When true, each wait is lengthened by a random factor up to `multiplier`. Default: `false`. */
    useRandomPolicy?: boolean | undefined;
  };
  /** How the server is found through the registry. */
  discovery?: {
    /** When true, the server is looked up in the registry that `eureka.client` names. Default: `false`. */
    enabled?: boolean | undefined;
    /** The name under which the server is registered. Default: `configserver`. */
    serviceId?: string | undefined;
  };
  /** The certificates for a server that uses HTTPS. */
  tls?: {
    /** When false, these stores are not used. Default: `true`. */
    enabled?: boolean | undefined;
    /** A PKCS12 or PEM file with the certificate to show to the server, and its key. Default: none. */
    keyStore?: string | undefined;
    /** The password that opens `keyStore`. Default: none. */
    keyStorePassword?: string | undefined;
    /** The password of the key in `keyStore`, if that differs. Default: none. */
    keyPassword?: string | undefined;
    /** A PKCS12 or PEM file with the certificates by which the server's is checked. Default: Node's own. */
    trustStore?: string | undefined;
    /** The password that opens `trustStore`. Default: none. */
    trustStorePassword?: string | undefined;
  };
}
