import { Key, Settings } from '#config';

/**
 * The range of a setting in seconds. It ends at one day, well below the 24 days or so beyond which Node fires a
 * timer at once.
 */
export const SECONDS = { min: 1, max: 86_400 };

@Settings('eureka.client')
export class ClientSettings {
  @Key.boolean('When false, the client neither registers nor fetches, and knows no services.', {
    aliases: ['spring.cloud.discovery.enabled'],
  })
  enabled: boolean = true;

  @Key.boolean('Whether this instance registers itself.')
  registerWithEureka: boolean = true;

  @Key.boolean('Whether this instance keeps a copy of the registry.')
  fetchRegistry: boolean = true;

  @Key.map(
    'Comma-separated registry URLs per zone. `defaultZone` is http://localhost:8761/eureka/ if unset.',
    {
      wellKnown: ['defaultZone'],
    },
  )
  serviceUrl: Record<string, string> = {};

  @Key.text('The region of this instance.')
  region: string = 'us-east-1';

  @Key.mapOfLists(
    'The zones of each region. The first zone of its region counts as the zone of this instance.',
  )
  availabilityZones: Record<string, string[]> = {};

  @Key.boolean('Whether registry nodes in the zone of this instance are tried first.')
  preferSameZoneEureka: boolean = true;

  @Key.boolean('Whether the registry URLs come from DNS TXT records.')
  useDnsForFetchingServiceUrls: boolean = false;

  @Key.text('The domain under which `txt.<region>.<domain>` lists the zones.')
  eurekaServerDNSName: string | undefined = undefined;

  @Key.integer('The port of the registry nodes found in DNS.', { min: 1, max: 65_535 })
  eurekaServerPort: number = 8761;

  @Key.text('The path of the registry on the nodes found in DNS.')
  eurekaServerURLContext: string = 'eureka';

  @Key.integer('How long the URLs found in DNS are used before they are looked up again.', SECONDS)
  eurekaServiceUrlPollIntervalSeconds: number = 300;

  @Key.integer('Time between two polls of the registry.', SECONDS)
  registryFetchIntervalSeconds: number = 30;

  @Key.boolean('Whether every poll fetches the whole registry instead of the recent changes.')
  disableDelta: boolean = false;

  @Key.boolean('Whether to log how the local copy differed when a delta left it with the wrong hash.')
  logDeltaDiff: boolean = false;

  @Key.boolean('Whether lookups return only instances that are `UP`.')
  filterOnlyUpInstances: boolean = true;

  @Key.text('Fetch only the instances with this virtual host name.')
  registryRefreshSingleVipAddress: string | undefined = undefined;

  @Key.list('Other regions to fetch. Their instances are used when a service has none in this region.')
  fetchRemoteRegionsRegistry: string[] = [];

  @Key.oneOf('`compact` asks for smaller documents, which lack metadata and so zones and weights.', [
    'full',
    'compact',
  ])
  clientDataAccept: 'full' | 'compact' = 'full';

  @Key.integer('Time between two health checks, each followed by sending the record if it changed.', SECONDS)
  instanceInfoReplicationIntervalSeconds: number = 30;

  @Key.integer('Time from registration to the first periodic health check.', { ...SECONDS, min: 0 })
  initialInstanceInfoReplicationIntervalSeconds: number = 40;

  @Key.boolean('Whether a change of status or metadata is sent at once instead of with the next period.')
  onDemandUpdateStatusChange: boolean = true;

  @Key.boolean('Whether a stopping instance removes its entry. When false it marks the entry `DOWN`.')
  shouldUnregisterOnShutdown: boolean = true;

  @Key.boolean('Whether start-up fails when the instance cannot register.')
  shouldEnforceRegistrationAtInit: boolean = false;

  @Key.boolean('Whether start-up fails when neither the registry nor the backup registry can be read.')
  shouldEnforceFetchRegistryAtInit: boolean = false;

  @Key.integer('Heartbeats that time out are spaced by up to this many intervals.', { min: 1, max: 1000 })
  heartbeatExecutorExponentialBackOffBound: number = 10;

  @Key.integer('Polls that time out are spaced by up to this many intervals.', { min: 1, max: 1000 })
  cacheRefreshExecutorExponentialBackOffBound: number = 10;

  @Key.integer('How long a registry node may take to accept a connection.', SECONDS)
  eurekaServerConnectTimeoutSeconds: number = 5;

  @Key.integer('How long a registry node may stay silent during an answer.', SECONDS)
  eurekaServerReadTimeoutSeconds: number = 8;

  @Key.integer('How long an unused connection to a registry node is kept.', SECONDS)
  eurekaConnectionIdleTimeoutSeconds: number = 30;

  @Key.integer('The most connections to one registry node.', { min: 1 })
  eurekaServerTotalConnectionsPerHost: number = 50;

  @Key.boolean('Whether to ask the registry for compressed answers.')
  gZipContent: boolean = true;

  @Key.boolean('Whether to tell the registry that it may redirect this client to another node.')
  allowRedirects: boolean = false;

  @Key.text('The HTTP proxy through which the registry is reached.')
  proxyHost: string | undefined = undefined;

  @Key.integer('The port of the proxy.', { min: 1, max: 65_535 })
  proxyPort: number = 80;

  @Key.text('The user name for the proxy.')
  proxyUserName: string | undefined = undefined;

  @Key.text('The password for the proxy.', { secret: true })
  proxyPassword: string | undefined = undefined;
}

@Settings('eureka.client.healthcheck')
export class HealthCheckSettings {
  @Key.boolean(
    'Whether a `HealthCheckHandler` decides the status. If unset, it does when the app provides one.',
  )
  enabled: boolean | undefined = undefined;
}

@Settings('spring.cloud.service-registry.auto-registration')
export class AutoRegistrationSettings {
  @Key.boolean('When false, this instance does not register itself.')
  enabled: boolean = true;
}

@Settings('')
export class SimpleDiscoverySettings {
  @Key.map('Fixed instances, as `<service>[n].uri`, with `.instance-id` and `.metadata.<key>` if wanted.', {
    name: 'spring.cloud.discovery.client.simple.instances',
  })
  instances: Record<string, string> = {};

  @Key.integer(
    'Below `eureka.client.order`, fixed instances win. Otherwise they serve where the registry has none.',
    {
      name: 'spring.cloud.discovery.client.simple.order',
    },
  )
  order: number = 0;

  @Key.integer("The registry's place beside fixed instances.", { name: 'eureka.client.order' })
  registryOrder: number = 0;
}
