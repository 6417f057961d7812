export type { ActionType, Instance, InstanceStatus, Metadata } from '#protocol';
export type { ConfigAnswerOptions } from './config-server/answers/answer-options.js';
export type * from './config-server/sources/source-options.js';
export { InstanceRegistry } from './events/instance-registry.js';
export type { EurekaServerOptions } from './eureka-server-options.js';
export { type InstanceEvent, type RegistryEvent, RegistryEvents } from './events/registry-events.js';
export { isRegistryRoute } from './http/route.decorators.js';
export { EnableRegistryServer, RegistryServerModule } from './registry-server.module.js';
export type { RegistryServerAsyncOptions, RegistryServerOptions } from './server-options.js';
