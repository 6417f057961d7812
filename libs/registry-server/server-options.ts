import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import type { OptionsOf } from '#config';
import type { EurekaClientOptions } from '#eureka-client';
import type { CacheSettings } from './cache/cache-settings.js';
import type { ClusterSettings, PeerSettings } from './cluster/shared/peer-settings.js';
import type { RedisSettings } from './cluster/redis/redis-settings.js';
import type { RegionSettings } from './regions/region-settings.js';
import type { SecuritySettings, SpringUserSettings } from './settings/security-settings.js';
import type { GzipSettings, TrafficSettings } from './security/traffic-settings.js';
import type { DashboardSettings, SiteSettings } from './dashboard/dashboard-settings.js';
import type { DnsSettings } from './dns/dns-settings.js';
import type { ServiceProbeSettings } from './probes/probe-settings.js';
import type { LimitSettings } from './settings/limit-settings.js';
import type { RegistrySettings } from './settings/registry-settings.js';
import type { StorageSettings } from './storage/storage-settings.js';
import type { WatchSettings } from './watch/watch-settings.js';

type Client<Root extends keyof EurekaClientOptions> = NonNullable<EurekaClientOptions[Root]>;

/** The configuration keys, nested and in camel case. They beat every other source. */
export interface RegistryServerOptions {
  eureka?: OptionsOf<SiteSettings> & {
    dashboard?: OptionsOf<DashboardSettings>;
    server?: Omit<OptionsOf<RegistrySettings>, 'requireAmazonId'> &
      OptionsOf<CacheSettings> & { metrics?: { enabled?: boolean } } & OptionsOf<PeerSettings> &
      OptionsOf<RegionSettings> &
      OptionsOf<TrafficSettings>;
    client?: Client<'eureka'>['client'];
    instance?: Client<'eureka'>['instance'];
  };
  muster?: {
    client?: Client<'muster'>['client'];
    cluster?: OptionsOf<ClusterSettings> & { redis?: OptionsOf<RedisSettings> };
    dns?: OptionsOf<DnsSettings>;
    probes?: Record<string, OptionsOf<ServiceProbeSettings>>;
    limits?: OptionsOf<LimitSettings>;
    storage?: OptionsOf<StorageSettings>;
    watch?: OptionsOf<WatchSettings>;
    security?: OptionsOf<SecuritySettings>;
    server?: { fastLane?: boolean } & OptionsOf<GzipSettings>;
  };
  management?: {
    endpoints?: { web?: { basePath?: string } };
  };
  server?: {
    servlet?: { contextPath?: string };
  };
  spring?: {
    application?: Client<'spring'>['application'];
    security?: { user?: OptionsOf<SpringUserSettings> };
  };
}

export type RegistryServerAsyncOptions = Pick<ModuleMetadata, 'imports'> &
  Pick<FactoryProvider<RegistryServerOptions>, 'useFactory' | 'inject'>;
