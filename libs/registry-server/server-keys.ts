import type { KnownKeys } from '#config';
import { CACHE_KEYS } from './cache/cache-settings.js';
import { RedisSettings } from './cluster/redis/redis-settings.js';
import { ClusterSettings, IDLE_PEER_KEYS, PeerSettings } from './cluster/shared/peer-settings.js';
import { DashboardSettings, SiteSettings } from './dashboard/dashboard-settings.js';
import { DnsSettings } from './dns/dns-settings.js';
import {
  ActuatorSettings,
  IDLE_MONITORING_KEYS,
  LoggingSettings,
  ManagementSettings,
} from './monitoring/monitoring-settings.js';
import { ProbeSettings } from './probes/probe-settings.js';
import { REGION_KEYS } from './regions/region-settings.js';
import { SecuritySettings, SpringUserSettings } from './settings/security-settings.js';
import { TLS_KEYS } from './security/tls-settings.js';
import { GzipSettings, TrafficSettings } from './security/traffic-settings.js';
import { HttpSettings, ListenerSettings } from './settings/http-settings.js';
import { LimitSettings } from './settings/limit-settings.js';
import { IDLE_SERVER_KEYS, RegistrySettings } from './settings/registry-settings.js';
import { StorageSettings } from './storage/storage-settings.js';
import { WatchSettings } from './watch/watch-settings.js';

/** These belong to the host of an embedded registry, which neither reads nor checks them. */
export const STANDALONE_KEYS: readonly KnownKeys[] = [
  ListenerSettings,
  ManagementSettings,
  LoggingSettings,
  ...TLS_KEYS,
  ...IDLE_MONITORING_KEYS,
];

/** Each settings class here is bound and checked at start-up, and can be injected. */
export const SERVER_KEYS: readonly KnownKeys[] = [
  RegistrySettings,
  LimitSettings,
  HttpSettings,
  ...IDLE_SERVER_KEYS,
  ...CACHE_KEYS,
  PeerSettings,
  ClusterSettings,
  RedisSettings,
  IDLE_PEER_KEYS,
  ...REGION_KEYS,
  WatchSettings,
  StorageSettings,
  SpringUserSettings,
  SecuritySettings,
  TrafficSettings,
  GzipSettings,
  ActuatorSettings,
  DashboardSettings,
  SiteSettings,
  DnsSettings,
  ProbeSettings,
];
