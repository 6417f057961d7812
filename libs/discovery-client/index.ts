export {
  type BackupInstance,
  BackupRegistry,
  DataCenterProvider,
  DiscoveryClient,
  type DiscoveryEvent,
  DrainPolicy,
  HealthCheckHandler,
  PreRegistrationHook,
  RegistryError,
  RegistryTokenProvider,
  type RemoteStatus,
  type ServiceInstance,
  ServiceRegistration,
  type StatusChange,
} from '#eureka-client';
export type { DataCenter, InstanceStatus, Metadata } from '#protocol';
export * from './balancing/index.js';
export type { DiscoveryClientAsyncOptions, DiscoveryClientOptions } from './client-options.js';
export { DiscoveryClientModule, EnableDiscoveryClient } from './discovery-client.module.js';
export { DiscoveryMetrics, type DiscoveryFigures } from './discovery-metrics.js';
