import type { KnownKeys } from '#config';
import { CACHE_KEYS } from './cache/cache-settings.js';
import { RedisSettings } from './cluster/redis/redis-settings.js';
import { ClusterSettings, IGNORED_PEER_KEYS, PeerSettings } from './cluster/shared/peer-settings.js';
import { DashboardSettings, SiteSettings } from './dashboard/dashboard-settings.js';
import { DnsSettings } from './dns/dns-settings.js';
import { KubernetesSettings } from './kubernetes/kubernetes-settings.js';
import {
  ActuatorSettings,
  IGNORED_MONITORING_KEYS,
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
import { IGNORED_SERVER_KEYS, RegistrySettings } from './settings/registry-settings.js';
import { StorageSettings } from './storage/storage-settings.js';
import { WatchSettings } from './watch/watch-settings.js';

/**
 * The keys that only the standalone server reads. When the registry is embedded in an app, ports, TLS and logging
 * are that app's business, so the registry neither reads nor checks these keys.
 */
export const STANDALONE_KEYS: readonly KnownKeys[] = [
  ListenerSettings,
  ManagementSettings,
  LoggingSettings,
  ...TLS_KEYS,
  ...IGNORED_MONITORING_KEYS,
];

/**
 * The keys that every registry reads, standalone or embedded. Each settings class in this list is filled in and
 * checked at start-up, and can be injected.
 */
export const SERVER_KEYS: readonly KnownKeys[] = [
  RegistrySettings,
  LimitSettings,
  HttpSettings,
  ...IGNORED_SERVER_KEYS,
  ...CACHE_KEYS,
  PeerSettings,
  ClusterSettings,
  RedisSettings,
  IGNORED_PEER_KEYS,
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
  KubernetesSettings,
];
