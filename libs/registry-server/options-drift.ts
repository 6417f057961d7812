// Fails `npm run typecheck` when a settings class and `RegistryServerOptions` differ. Nothing imports this file.
import type { Drift, EncryptionOptions, NoDrift, OptionsOf } from '#config';
import type { ConfigClientOptions, SpringConfigOptions } from '#config-client';
import type {
  EurekaClientOptions,
  EurekaInstanceOptions,
  MusterClientOptions,
  SpringApplicationOptions,
} from '#eureka-client';
import type { CacheSettings } from './cache/cache-settings.js';
import type { RedisSettings } from './cluster/redis/redis-settings.js';
import type { ClusterSettings, PeerSettings } from './cluster/shared/peer-settings.js';
import type { AllAnswerSettings } from './config-server/answers/answer-settings.js';
import type { ConfigServerSettings } from './config-server/config-server-settings.js';
import type { AllSourceSettings } from './config-server/sources/source-settings.js';
import type { DashboardSettings, SiteSettings } from './dashboard/dashboard-settings.js';
import type { DnsSettings } from './dns/dns-settings.js';
import type { KubernetesSettings } from './kubernetes/kubernetes-settings.js';
import type { ActuatorSettings } from './monitoring/monitoring-settings.js';
import type { ProbeSettings } from './probes/probe-settings.js';
import type { RegionSettings } from './regions/region-settings.js';
import type { GzipSettings, TrafficSettings } from './security/traffic-settings.js';
import type { RegistryServerOptions } from './server-options.js';
import type { HttpSettings } from './settings/http-settings.js';
import type { LimitSettings } from './settings/limit-settings.js';
import type { RegistrySettings } from './settings/registry-settings.js';
import type { SecuritySettings, SpringUserSettings } from './settings/security-settings.js';
import type { StorageSettings } from './storage/storage-settings.js';
import type { WatchSettings } from './watch/watch-settings.js';

/**
 * The settings classes, nested as their keys are. `requireAmazonId` has no option, because its key is one of Eureka's
 * experiments. The eureka-client library checks the client's option types itself.
 */
interface AllSettings {
  encrypt: EncryptionOptions;
  eureka: SiteSettings & {
    dashboard: DashboardSettings;
    server: Omit<RegistrySettings, 'requireAmazonId'> &
      CacheSettings &
      PeerSettings &
      RegionSettings &
      TrafficSettings & { metrics: { enabled: ActuatorSettings['perApplication'] } };
    client: EurekaClientOptions;
    instance: EurekaInstanceOptions;
  };
  muster: ProbeSettings & {
    client: MusterClientOptions;
    cluster: ClusterSettings & { redis: RedisSettings };
    dns: DnsSettings;
    kubernetes: KubernetesSettings;
    limits: LimitSettings;
    storage: StorageSettings;
    watch: WatchSettings;
    security: SecuritySettings;
    server: GzipSettings & Omit<HttpSettings, 'contextPath'>;
  };
  management: { endpoints: { web: Omit<ActuatorSettings, 'perApplication'> } };
  server: { servlet: Pick<HttpSettings, 'contextPath'> };
  spring: {
    application: SpringApplicationOptions;
    config: SpringConfigOptions;
    cloud: {
      config: ConfigClientOptions & { server: AllSourceSettings & AllAnswerSettings & ConfigServerSettings };
    };
    security: { user: SpringUserSettings };
  };
}

export type Checked = NoDrift<Drift<RegistryServerOptions, OptionsOf<AllSettings>>>;
