// These exports are for the standalone server and its command. Users of the package get only those of public-api.ts.
export * from './public-api.js';
export * from './monitoring/monitoring-settings.js';
export { contextPathOf } from './http/paths.js';
export { registryModule } from './registry-server.module.js';
export { listenerTls } from './security/server-tls.js';
export { ManagementTlsSettings, TlsSettings } from './security/tls-settings.js';
export { uncheckedLoginWarnings } from './security/unchecked-login.js';
export { KNOWN_KEYS, KNOWN_ROOTS, loadServerConfiguration } from './server-configuration.js';
export { configServerWarnings } from './config-server/config-server-settings.js';
export { SOURCE_KEYS, sourceWarnings } from './config-server/sources/source-settings.js';
export { SERVER_KEYS, STANDALONE_KEYS } from './server-keys.js';
export { Deployment } from './settings/settings.module.js';
export { LimitSettings } from './settings/limit-settings.js';
export { HttpSettings, ListenerSettings } from './settings/http-settings.js';
