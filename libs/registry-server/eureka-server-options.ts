// options-drift.ts checks this type against the settings classes. It is a type alias because an interface cannot be
// assigned to `Record<string, unknown>`.

/** The keys below `eureka.server`: eviction, caching, replication to peers, remote regions and rate limits. */
export type EurekaServerOptions = {
  /**
   * Whether the registry stops evicting instances while too many of them miss their heartbeats, which suggests a
   * network fault. Eureka calls this self-preservation. Default: `true`.
   */
  enableSelfPreservation?: boolean;
  /**
   * The share of instances, from 0 to 1, that must keep sending heartbeats, or self-preservation stops eviction. The
   * remaining share is the most that is evicted in one `evictionIntervalTimerInMs`. A loss of up to three instances is
   * never held back by either rule. Default: `0.85`.
   */
  renewalPercentThreshold?: number;
  /**
   * How long self-preservation keeps instances that send no heartbeats in the registry, in milliseconds. It keeps them
   * for longer unless the other instances are sending theirs steadily. Default: `900000`.
   */
  renewalThresholdUpdateIntervalMs?: number;
  /**
   * The period within which only a limited share of the instances is evicted, in milliseconds; see
   * `renewalPercentThreshold`. Leases are checked four times a second whatever this is. Default: `60000`.
   */
  evictionIntervalTimerInMs?: number;
  /**
   * Whether the registry acts on a heartbeat whose `lastDirtyTimestamp` differs from the stored one, so that the
   * newer version of the instance replaces the older. Default: `true`.
   */
  syncWhenTimestampDiffers?: boolean;
  /**
   * How many peers must be reachable for this node's status document to call it healthy. With -1, peers are not
   * considered. Default: `-1`.
   */
  minAvailableInstancesForPeerReplication?: number;
  /**
   * Whether a list of instances is served unchanged for a while after a write, as Eureka does. Reads are then
   * cheaper, but lag behind. Default: `false`.
   */
  useReadOnlyResponseCache?: boolean;
  /** How far a list may lag behind while `useReadOnlyResponseCache` is on, in milliseconds. Default: `30000`. */
  responseCacheUpdateIntervalMs?: number;
  /**
   * How long an encoded list of instances is cached, in seconds. The times of the last heartbeats in a list can be
   * this old. Default: `180`.
   */
  responseCacheAutoExpirationInSeconds?: number;
  /**
   * Whether requests for the delta, which is the list of recent changes, get 403. Clients then fetch the whole
   * registry. Default: `false`.
   */
  disableDelta?: boolean;
  /**
   * How long a change stays in the list of recent changes that polling clients fetch, in milliseconds. Keep it
   * well above their fetch interval. Default: `180000`.
   */
  retentionTimeInMSInDeltaQueue?: number;
  /**
   * How often old entries are removed from the list of recent changes, and expired lists from the cache, in
   * milliseconds. Default: `30000`.
   */
  deltaRetentionTimerIntervalInMs?: number;
  /**
   * This node's own service URL, so that it does not take itself for a peer. A node finds that out by itself, so
   * set this only if the node cannot reach its own URL. Default: none.
   */
  myUrl?: string | undefined;
  /** How often the list of peers is worked out again, in milliseconds. Default: `600000`. */
  peerEurekaNodesUpdateIntervalMs?: number;
  /** How long a peer may take to accept a connection, in milliseconds. Default: `2000`. */
  peerNodeConnectTimeoutMs?: number;
  /** How long a peer may take to answer a batch of replicated changes, in milliseconds. Default: `5000`. */
  peerNodeReadTimeoutMs?: number;
  /** The most connections to one peer. Default: `500`. */
  peerNodeTotalConnectionsPerHost?: number;
  /** How long an unused connection to a peer is kept, in seconds. Default: `30`. */
  peerNodeConnectionIdleTimeoutSeconds?: number;
  /**
   * How many instances may wait to be replicated to one peer. Beyond that, changes are dropped, and the nodes make
   * up for them when they next compare their registries. Default: `10000`.
   */
  maxElementsInPeerReplicationPool?: number;
  /** The most batches of replicated changes that may be under way to one peer at once. Default: `20`. */
  maxThreadsForPeerReplication?: number;
  /**
   * How long this node keeps trying to send a change to a peer, in milliseconds. The change is then dropped, and the
   * nodes make up for it when they next compare their registries. Default: `30000`.
   */
  maxTimeForReplication?: number;
  /** How many times a starting node tries again when its copy of a peer's registry breaks off. Default: `5`. */
  registrySyncRetries?: number;
  /**
   * The service URL of each remote region, by its name. Commas separate the nodes of one region. Default: none.
   */
  remoteRegionUrlsWithName?: Record<string, string | undefined>;
  /**
   * The only applications that are copied from a remote region, under the region's name, or under `global` for every
   * region that has no list of its own. By default all.
   */
  remoteRegionAppWhitelist?: Record<string, readonly string[] | undefined>;
  /** The time between two fetches from a remote region, in seconds. Default: `30`. */
  remoteRegionRegistryFetchInterval?: number;
  /**
   * Whether every fetch from a remote region asks for the whole registry instead of the recent changes. Default:
   * `false`.
   */
  disableDeltaForRemoteRegions?: boolean;
  /**
   * Whether the lists of instances hold only this region's instances when a request has no `regions` parameter.
   * Otherwise they include those of the remote regions. Default: `false`.
   */
  disableTransparentFallbackToOtherRegion?: boolean;
  /** Whether remote regions are asked for compressed answers. Default: `true`. */
  gZipContentFromRemoteRegion?: boolean;
  /** How long connecting to a region may take, in milliseconds. Default: `1000`. */
  remoteRegionConnectTimeoutMs?: number;
  /** How long a region may stay silent during a fetch, in milliseconds. Default: `5000`. */
  remoteRegionReadTimeoutMs?: number;
  /** How long an idle connection to a region stays open, in seconds. Default: `30`. */
  remoteRegionConnectionIdleTimeoutSeconds?: number;
  /** A PEM or PKCS12 file with the authorities that sign the regions' certificates. Default: none. */
  remoteRegionTrustStore?: string | undefined;
  /** The password of `remoteRegionTrustStore`. Default: `changeit`. */
  remoteRegionTrustStorePassword?: string;
  /**
   * Whether fetches of the registry beyond the `rateLimiter…` rates get 503. When false, they are served and only
   * counted. Default: `false`.
   */
  rateLimiterEnabled?: boolean;
  /**
   * Whether the rate limits also apply to Eureka's standard clients and to `rateLimiterPrivilegedClients`.
   * Default: `false`.
   */
  rateLimiterThrottleStandardClients?: boolean;
  /**
   * Values of the header `DiscoveryIdentity-Name` whose senders are exempt from the rate limits, besides
   * `DefaultClient` and `DefaultServer`. Default: none.
   */
  rateLimiterPrivilegedClients?: readonly string[];
  /**
   * How many fetches may arrive at once before the average rates apply. With 0 or less, nothing is limited.
   * Default: `10`.
   */
  rateLimiterBurstSize?: number;
  /** How many fetches of any kind are allowed per second. 0 or less sets no limit. Default: `500`. */
  rateLimiterRegistryFetchAverageRate?: number;
  /** How many fetches of the whole registry are allowed per second. 0 or less sets no limit. Default: `100`. */
  rateLimiterFullFetchAverageRate?: number;
  /**
   * Whether requests are counted by their `DiscoveryIdentity-Name` and `DiscoveryIdentity-Version` headers.
   * Default: `true`.
   */
  logIdentityHeaders?: boolean;
  /** Which metrics the registry serves. */
  metrics?: {
    /**
     * Whether the metrics include `eureka_server_instances`, which has series for each application. Default:
     * `true`.
     */
    enabled?: boolean;
  };
};
