export { type DefaultName, defaultName, nameDefault } from './default-name.js';
export { readConfiguration } from './read-configuration.js';
export type { Followable, OwnAnswer, ReadOptions, ReadResult } from './reading/read-options.js';
export type { ConfigClientOptions, SpringConfigOptions } from './settings/config-client-options.js';
export { CONFIG_CLIENT_KEYS, FailFastSettings } from './settings/config-client-settings.js';
