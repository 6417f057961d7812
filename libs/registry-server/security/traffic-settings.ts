import { Key, Settings } from '#config';

@Settings('eureka.server')
export class TrafficSettings {
  @Key.boolean('Whether fetches beyond the rates below get 503. Otherwise they are only counted.')
  rateLimiterEnabled: boolean = false;

  @Key.boolean('Whether the limits also apply to standard and privileged clients.')
  rateLimiterThrottleStandardClients: boolean = false;

  @Key.list(
    'Values of `DiscoveryIdentity-Name` that are exempt, besides `DefaultClient` and `DefaultServer`.',
  )
  rateLimiterPrivilegedClients: string[] = [];

  @Key.integer('How many fetches each of the two buckets holds; 0 or less switches both off.')
  rateLimiterBurstSize: number = 10;

  @Key.integer('Fetches of any kind per second; 0 or less for no limit.')
  rateLimiterRegistryFetchAverageRate: number = 500;

  @Key.integer('Full fetches per second; 0 or less for no limit.')
  rateLimiterFullFetchAverageRate: number = 100;

  @Key.boolean('Whether requests are counted by `DiscoveryIdentity-Name` and `-Version`.')
  logIdentityHeaders: boolean = true;
}

@Settings('muster.server')
export class GzipSettings {
  @Key.boolean(
    'Whether a read under `apps` must accept gzip. One that says nothing is taken to; others get 406.',
  )
  enforceGzip: boolean = false;
}
