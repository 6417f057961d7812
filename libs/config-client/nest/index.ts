// The entry `nest-muster/config`.
export type { EncryptionOptions } from '#config';
export type { ConfigClientOptions, SpringConfigOptions } from '../settings/config-client-options.js';
export { configServer, type ConfigLoaderOptions } from './config-server.js';
