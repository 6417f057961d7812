export {
  type BackupInstance,
  BackupRegistry,
  DataCenterProvider,
  DiscoveryClient,
  type DiscoveryEvent,
  DrainPolicy,
  type EurekaClientOptions,
  type EurekaInstanceOptions,
  type FailureKind,
  HealthCheckHandler,
  type MetadataChanges,
  type MusterClientOptions,
  PreRegistrationHook,
  RegistryError,
  RegistryTokenProvider,
  type RemoteStatus,
  type RequestFigures,
  type ServiceInstance,
  ServiceRegistration,
  type SpringApplicationOptions,
  type StatusChange,
} from '#eureka-client';
export type { DataCenter, InstanceStatus, Metadata } from '#protocol';
export * from './balancing/index.js';
export type {
  BalancerOptions,
  ServiceBalancerOptions,
  SpringBalancerOptions,
  SpringServiceBalancerOptions,
} from './balancing/policy/balancing-options.js';
export type {
  DiscoveryClientAsyncOptions,
  DiscoveryClientOptions,
  DiscoveryClientWiring,
} from './client-options.js';
export { DiscoveryClientModule, EnableDiscoveryClient } from './discovery-client.module.js';
export { DiscoveryMetrics, type DiscoveryFigures } from './discovery-metrics.js';
