export type { Instance, InstanceStatus, Metadata } from '#protocol';
export { InstanceRegistry } from './node/instance-registry.js';
export { type RegistryEvent, RegistryEvents } from './node/registry-events.js';
export { EnableRegistryServer, RegistryServerModule } from './registry-server.module.js';
export type { RegistryServerAsyncOptions, RegistryServerOptions } from './server-options.js';
