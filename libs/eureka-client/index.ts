export { ClientParts } from './client-parts.js';
export { describeAddress } from './discovery/addresses.js';
export { type BackupInstance, BackupRegistry } from './discovery/backup-registry.js';
export { DiscoveryClient, type DiscoveryEvent, type ServiceInstance } from './discovery/discovery-client.js';
export {
  amazonZoneOf,
  portOf,
  RPC_PORT_KEYS,
  toServiceInstance,
  uriOf,
  zoneOf,
} from './discovery/listing.js';
export { FETCHING } from './discovery/registry-poller.js';
export { SharedList } from './discovery/shared-list.js';
export { AcknowledgedDrain } from './push/acknowledged-drain.js';
export { watchStream } from './push/watch-stream.js';
export {
  describeInstance,
  type Listener,
  listenerOf,
  type RpcListeners,
} from './registration/describe-instance.js';
export * from './registration/extensions.js';
export type { LeaseApi } from './registration/lease-renewer.js';
export { type MetadataChanges, OwnInstance, type StatusChange } from './registration/own-instance.js';
export { Registrar } from './registration/registrar.js';
export { type RemoteStatus, ServiceRegistration } from './registration/service-registration.js';
export { CLIENT_KEYS, CLIENT_ROOTS } from './settings/client-keys.js';
export * from './settings/client-settings.js';
export type * from './settings/eureka-client-options.js';
export { ActuatorSettings, InstanceSettings } from './settings/instance-settings.js';
export { LaneSettings, ownLane } from './settings/lane-settings.js';
export { LifecycleSettings } from './settings/lifecycle-settings.js';
export type { HttpReply, Transport, TransportRequest } from './transport/exchange.js';
export { FailoverTransport } from './transport/failover-transport.js';
export { httpOptionsFrom } from './transport/http-options.js';
export { type HttpOptions, HttpTransport } from './transport/http-transport.js';
export type { RequestFigures } from './transport/metered-exchange.js';
export { type Query, RegistryApi } from './transport/registry-api.js';
export { RegistryConnection } from './transport/registry-connection.js';
export { type FailureKind, RegistryError, unexpectedStatus } from './transport/registry-error.js';
export { basicAuthorization, InvalidServiceUrlError, ServiceUrl } from './transport/service-url.js';
export { ServiceUrls } from './transport/service-urls.js';
export { offersStream } from './transport/stream-offers.js';
export { configuredUrls, zonesOf } from './transport/zones.js';
export type { FailureReporter } from './push/failure-reporter.js';
export { fixedInstance, withFixedInstances } from './discovery/fixed-instances.js';
