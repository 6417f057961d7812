import { Key, type KnownKeys, noEffect, Settings } from '#config';

@Settings('eureka.server')
export class RegionSettings {
  @Key.map('The service URL of each remote region, by its name. Commas separate the nodes of one region.')
  remoteRegionUrlsWithName: Record<string, string> = {};

  @Key.mapOfLists('The only applications taken from a region, by its name or `global`. By default all.')
  remoteRegionAppWhitelist: Record<string, string[]> = {};

  @Key.integer('Seconds between two fetches from a region.', { min: 1 })
  remoteRegionRegistryFetchInterval: number = 30;

  @Key.boolean('Whether every fetch from a region is a full one.')
  disableDeltaForRemoteRegions: boolean = false;

  @Key.boolean('Whether readers that ask for no region see local instances only.')
  disableTransparentFallbackToOtherRegion: boolean = false;

  @Key.boolean('Whether regions are asked for gzip.')
  gZipContentFromRemoteRegion: boolean = true;

  @Key.integer('How long connecting to a region may take.', { min: 1 })
  remoteRegionConnectTimeoutMs: number = 1000;

  @Key.integer('How long a region may stay silent during a fetch.', { min: 1 })
  remoteRegionReadTimeoutMs: number = 5000;

  @Key.integer('How long an idle connection to a region stays open.', { min: 1 })
  remoteRegionConnectionIdleTimeoutSeconds: number = 30;

  @Key.text("A PEM or PKCS12 file with the authorities that sign the regions' certificates.")
  remoteRegionTrustStore: string | undefined = undefined;

  @Key.text('The password of that file.', { secret: true })
  remoteRegionTrustStorePassword: string = 'changeit';
}

const ONE_AT_A_TIME = 'each region is fetched by one request at a time';

export const REGION_KEYS: readonly KnownKeys[] = [
  RegionSettings,
  noEffect('eureka.server', {
    'remote-region-urls': 'Eureka ignores it too; set remote-region-urls-with-name',
    'remote-region-fetch-thread-pool-size': ONE_AT_A_TIME,
    'remote-region-total-connections': ONE_AT_A_TIME,
    'remote-region-total-connections-per-host': ONE_AT_A_TIME,
  }),
];
