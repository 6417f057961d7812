// The options that the discovery client and the registry server share. options-drift.ts checks them against the
// settings classes. They are type aliases because an interface cannot be assigned to `Record<string, unknown>`.
import type { InstanceStatus } from '#protocol';

/** The keys below `eureka.client`, which say how the registry is found and read. */
export type EurekaClientOptions = {
  /** When false, the client neither registers nor fetches, and knows no services. Default: `true`. */
  enabled?: boolean;
  /** Whether this instance registers itself. Default: `true`. */
  registerWithEureka?: boolean;
  /** Whether this instance keeps a copy of the registry. Default: `true`. */
  fetchRegistry?: boolean;
  /**
   * The URLs of the registry's nodes in each zone, separated by commas. Most apps set only `defaultZone`. Default:
   * `http://localhost:8761/eureka/` as `defaultZone`.
   */
  serviceUrl?: Record<string, string | undefined>;
  /** The region of this instance. Default: `us-east-1`. */
  region?: string;
  /**
   * The zones of each region, by the region's name. This instance counts as being in the first zone of its region.
   * Default: none.
   */
  availabilityZones?: Record<string, readonly string[] | undefined>;
  /** Whether registry nodes in the zone of this instance are tried first. Default: `true`. */
  preferSameZoneEureka?: boolean;
  /** Whether the registry URLs come from DNS TXT records. Default: `false`. */
  useDnsForFetchingServiceUrls?: boolean;
  /**
   * The domain of the DNS TXT records that name the registry's nodes. The record `txt.<region>.<domain>` lists the
   * zones. Default: none.
   */
  eurekaServerDNSName?: string | undefined;
  /** The port of the registry nodes found in DNS. Default: `8761`. */
  eurekaServerPort?: number;
  /** The path of the registry on the nodes found in DNS. Default: `eureka`. */
  eurekaServerURLContext?: string;
  /** How long the URLs found in DNS are used before they are looked up again, in seconds. Default: `300`. */
  eurekaServiceUrlPollIntervalSeconds?: number;
  /** The time between two polls of the registry, in seconds. Default: `30`. */
  registryFetchIntervalSeconds?: number;
  /** Whether every poll fetches the whole registry instead of the recent changes. Default: `false`. */
  disableDelta?: boolean;
  /**
   * Whether to log the differences when the local copy no longer matches the registry after a fetch of recent
   * changes. Default: `false`.
   */
  logDeltaDiff?: boolean;
  /** Whether lookups return only instances that are `UP`. Default: `true`. */
  filterOnlyUpInstances?: boolean;
  /**
   * Makes the client fetch only the instances that have this virtual host name, which is the name by which callers
   * find a service. By default it fetches all instances.
   */
  registryRefreshSingleVipAddress?: string | undefined;
  /**
   * Other regions to fetch. Their instances are used when a service has none that is `UP` in this region. Default:
   * none.
   */
  fetchRemoteRegionsRegistry?: readonly string[];
  /**
   * The form of instance that the client asks for. `compact` is smaller, but lacks the metadata, which holds zones
   * and weights. Default: `full`.
   */
  clientDataAccept?: 'full' | 'compact';
  /**
   * The time between two health checks of this instance, in seconds. After each check the client registers again
   * if the instance has changed. Default: `30`.
   */
  instanceInfoReplicationIntervalSeconds?: number;
  /**
   * The time from registration to the first periodic health check, in seconds. An instance that does not start as
   * `UP` waits for `instanceInfoReplicationIntervalSeconds` instead. Default: `40`.
   */
  initialInstanceInfoReplicationIntervalSeconds?: number;
  /**
   * Whether a change of status or metadata is sent to the registry at once (subject to a rate limit), instead of with
   * the next heartbeat or periodic health check. Default: `true`.
   */
  onDemandUpdateStatusChange?: boolean;
  /** Whether a stopping instance removes its entry. When false it marks the entry `DOWN`. Default: `true`. */
  shouldUnregisterOnShutdown?: boolean;
  /** Whether start-up fails when the instance cannot register. Default: `false`. */
  shouldEnforceRegistrationAtInit?: boolean;
  /** Whether start-up fails when neither the registry nor the backup registry can be read. Default: `false`. */
  shouldEnforceFetchRegistryAtInit?: boolean;
  /**
   * The longest wait after heartbeats that time out, as a multiple of the heartbeat interval. Each timeout doubles
   * the wait. Default: `10`.
   */
  heartbeatExecutorExponentialBackOffBound?: number;
  /**
   * The longest wait after polls that time out, as a multiple of the fetch interval. Each timeout doubles the
   * wait. Default: `10`.
   */
  cacheRefreshExecutorExponentialBackOffBound?: number;
  /** How long a registry node may take to accept a connection, in seconds. Default: `5`. */
  eurekaServerConnectTimeoutSeconds?: number;
  /** How long a registry node may stay silent during an answer, in seconds. Default: `8`. */
  eurekaServerReadTimeoutSeconds?: number;
  /** How long an unused connection to a registry node is kept, in seconds. Default: `30`. */
  eurekaConnectionIdleTimeoutSeconds?: number;
  /** The most connections to one registry node. Default: `50`. */
  eurekaServerTotalConnectionsPerHost?: number;
  /** Whether to ask the registry for compressed answers. Default: `true`. */
  gZipContent?: boolean;
  /** Whether to tell the registry that it may redirect this client to another node. Default: `false`. */
  allowRedirects?: boolean;
  /** The host of an HTTP proxy through which the registry is reached. Default: none. */
  proxyHost?: string | undefined;
  /** The port of the proxy. Default: `80`. */
  proxyPort?: number;
  /** The user name for the proxy. Default: none. */
  proxyUserName?: string | undefined;
  /** The password for the proxy. Default: none. */
  proxyPassword?: string | undefined;
  /**
   * The rank of the registry among the sources of instances. Fixed instances win over the registry's if their
   * `spring.cloud.discovery.client.simple.order` is lower. Default: `0`.
   */
  order?: number;
  /** Whether the app's health decides the status that is registered. */
  healthcheck?: {
    /**
     * Whether a `HealthCheckHandler` decides this instance's status. By default it does if the app provides a
     * handler.
     */
    enabled?: boolean | undefined;
  };
  /** Timeouts for requests to the registry, under the names that Spring Cloud gives them. */
  timeout?: {
    /**
     * How long a registry node may take to accept a connection, in milliseconds. By default
     * `eurekaServerConnectTimeoutSeconds` applies.
     */
    connectTimeout?: number | undefined;
    /**
     * How long a registry node may stay silent during an answer, in milliseconds. By default
     * `eurekaServerReadTimeoutSeconds` applies.
     */
    socketTimeout?: number | undefined;
  };
  /** The certificates for HTTPS connections to the registry. */
  tls?: {
    /** When false, the key store and the trust store are not used. Default: `true`. */
    enabled?: boolean;
    /** A PKCS12 or PEM file with the client certificate and its key. Default: none. */
    keyStore?: string | undefined;
    /** The password of the key store. Default: none. */
    keyStorePassword?: string | undefined;
    /**
     * The password of the private key. It is used if the key store's password is unset or does not open the key.
     * Default: none.
     */
    keyPassword?: string | undefined;
    /** A PKCS12 or PEM file with the certificates to trust instead of Node's own. Default: none. */
    trustStore?: string | undefined;
    /** The password of the trust store. Default: none. */
    trustStorePassword?: string | undefined;
  };
  /** How the client moves between the nodes of the registry. */
  transport?: {
    /**
     * How long the client stays with one registry node before it chooses again, in seconds. The real time varies
     * at random by up to half of this. Default: `1200`.
     */
    sessionedClientReconnectIntervalSeconds?: number;
    /**
     * Registry nodes that have failed are tried last. Once this share of the nodes, from 0 to 1, has failed, the
     * client forgets all failures but the latest. Default: `0.66`.
     */
    retryableClientQuarantineRefreshPercentage?: number;
  };
};

/** The keys below `eureka.instance`, which describe this instance to the registry. */
export type EurekaInstanceOptions = {
  /** The application name in the registry. By default `spring.application.name`. */
  appname?: string | undefined;
  /** The name of a group of applications to which this application belongs. Default: none. */
  appGroupName?: string | undefined;
  /**
   * The id of this instance, which must be unique within its application. By default `<machine name>:<application
   * name>:<port>`. The process id replaces a missing port, and is added when several workers share the port.
   */
  instanceId?: string | undefined;
  /**
   * The names, comma-separated, by which callers find this instance. By default `spring.application.name`, or none
   * for an instance that has no HTTP, HTTPS or gRPC port.
   */
  virtualHostName?: string | undefined;
  /**
   * The names, comma-separated, by which callers find this instance's HTTPS port. By default the same as
   * `virtualHostName`.
   */
  secureVirtualHostName?: string | undefined;
  /** The host that callers connect to, unless `preferIpAddress` is true. By default the IP address. */
  hostname?: string | undefined;
  /** The IP address of this instance. Detected by default. */
  ipAddress?: string | undefined;
  /**
   * With `true`, callers get the IP address even if `hostname` is set. With `false`, they get the machine's name
   * if `hostname` is not set. By default they get `hostname`, or else the IP address.
   */
  preferIpAddress?: boolean | undefined;
  /** The HTTP port that callers connect to. By default the one that the app listens on. */
  nonSecurePort?: number | undefined;
  /**
   * Whether callers may use HTTP. By default they may, unless the app listens with TLS and `nonSecurePort` is not
   * set.
   */
  nonSecurePortEnabled?: boolean | undefined;
  /** The HTTPS port. By default the one that the app listens on, if HTTPS is enabled. */
  securePort?: number | undefined;
  /** Whether callers use HTTPS. By default they do if the app listens with TLS. */
  securePortEnabled?: boolean | undefined;
  /** The time between two heartbeats, in seconds. Default: `30`. */
  leaseRenewalIntervalInSeconds?: number;
  /** How long the registry keeps this instance after its last heartbeat, in seconds. Default: `90`. */
  leaseExpirationDurationInSeconds?: number;
  /**
   * The status with which the instance registers once its port is open, unless a health check changes it first.
   * Default: `UP`.
   */
  initialStatus?: InstanceStatus;
  /**
   * Whether the early registration that `shouldEnforceRegistrationAtInit` makes has the status `UP` instead of
   * `STARTING`. It is ignored if `initialStatus` is `OUT_OF_SERVICE`. The spelling is Eureka's. Default: `false`.
   */
  instanceEnabledOnit?: boolean;
  /**
   * Whether start-up goes on without waiting for the first copy of the registry. It is ignored if
   * `shouldEnforceFetchRegistryAtInit` is true. Default: `false`.
   */
  asyncClientInitialization?: boolean;
  /** The path of the home page. Default: `/`. */
  homePageUrlPath?: string;
  /** The whole URL of the home page. By default it is built from `homePageUrlPath`. */
  homePageUrl?: string | undefined;
  /** The path of the status page. Default: `/actuator/info`. */
  statusPageUrlPath?: string;
  /** The whole URL of the status page. By default it is built from `statusPageUrlPath`. */
  statusPageUrl?: string | undefined;
  /** The path of the health check. Default: `/actuator/health`. */
  healthCheckUrlPath?: string;
  /** The whole URL of the health check. By default it is built from `healthCheckUrlPath`. */
  healthCheckUrl?: string | undefined;
  /** The whole URL of the health check on the secure port. By default it is built from `healthCheckUrlPath`. */
  secureHealthCheckUrl?: string | undefined;
  /** Names and values for callers to read, such as `zone` and `weight`. Default: none. */
  metadataMap?: Record<string, string | undefined>;
  /** The name of the AWS auto scaling group of this instance. Default: none. */
  aSGName?: string | undefined;
  /** The data centre in which this instance runs. */
  dataCenterInfo?: {
    /** The kind of data centre. Default: `MyOwn`. */
    name?: 'MyOwn' | 'Amazon' | 'Netflix';
    /**
     * What an `Amazon` data centre says about this instance, such as `instance-id` and `availability-zone`. Muster
     * never asks the cloud's metadata service for these. Default: none.
     */
    metadata?: Record<string, string | undefined>;
  };
};

/** The keys below `muster.client`, which are the client's settings that Eureka does not have. */
export type MusterClientOptions = {
  /**
   * The user name for logging in to the registry. Credentials in a registry URL take precedence. Default: none.
   */
  username?: string | undefined;
  /** The password that goes with `username`. Write it without percent-encoding. Default: none. */
  password?: string | undefined;
  /**
   * A bearer token for logging in to the registry. It takes precedence over `username`, but not over credentials
   * in a registry URL. Default: none.
   */
  token?: string | undefined;
  /**
   * A PEM file with the key of the client certificate, when the key store holds only the certificate. Default:
   * none.
   */
  tlsKeyFile?: string | undefined;
  /**
   * The DNS servers, as `address` or `address:port`, to ask for the TXT records that name the registry's nodes. By
   * default the system's DNS servers.
   */
  dnsServers?: readonly string[];
  /** The largest answer accepted from a registry, in bytes after decompression. Default: 400 MiB. */
  maxResponseBytes?: number;
  /**
   * How long start-up waits for the first copy of the registry, in milliseconds. The fetch goes on afterwards, and
   * start-up waits for its end if `shouldEnforceFetchRegistryAtInit` is true and no backup registry has supplied
   * instances. Default: `2000`.
   */
  startupWait?: number;
  /**
   * When false, an HTTP app registers as soon as it is initialised, without waiting for `listen()`. Default:
   * `true`.
   */
  waitForListen?: boolean;
  /**
   * For this many milliseconds after the instance is first `UP`, its share of calls rises from a tenth of normal to
   * the full share. By default it gets its full share at once.
   */
  slowStart?: number | undefined;
  /**
   * The longest time for which a stopping instance waits, still serving, for callers to notice that it has left the
   * registry, in milliseconds. The wait is cut to half a second if a Muster registry confirms that no client polls.
   * Default: `5000`.
   */
  drainPeriod?: number;
  /**
   * The least time for which a stopping service keeps its port open, in milliseconds, for the sake of proxies that
   * do not read the registry. By default 5000 in a Kubernetes pod, and 0 elsewhere.
   */
  minDrainPeriod?: number | undefined;
  /**
   * How long a stopping instance waits, after the drain period, for calls in flight, in milliseconds. Default:
   * `15000`.
   */
  shutdownTimeout?: number;
  /**
   * Whether the client follows a Muster registry's event stream, which tells of changes at once. When false, the
   * client always polls. Default: `true`.
   */
  push?: boolean;
  /**
   * The only services that the client keeps a copy of. By default all. Any other service is added when the app
   * first looks it up, and that first lookup finds no instances.
   */
  services?: readonly string[];
  /**
   * Puts this instance in a lane, such as `alice`. It then gets only the calls of that lane, and its own calls are in
   * that lane. Default: none.
   */
  lane?: string | undefined;
  /**
   * Whether calls made while serving a request take that request's lane. Its sender chooses the lane, with the entry
   * `muster.lane` of the header `baggage`. Default: `false`.
   */
  followLanes?: boolean;
  /** The health check and status page that Spring Boot's Actuator would serve in a Java service. */
  actuator?: {
    /**
     * Whether Muster answers the health check and status page URLs that it registers, if the app has no route for
     * them. Default: `true`.
     */
    enabled?: boolean;
  };
};

/** The keys below `spring.application`, which name this service. */
export type SpringApplicationOptions = {
  /**
   * The name of this service. By default its project in a Nest monorepo, or else the name in package.json, without
   * its scope.
   */
  name?: string | undefined;
  /**
   * Text that takes the place of the port in the default instance id, `<machine name>:<application name>:<port>`.
   * Default: none.
   */
  instanceId?: string | undefined;
};
