export { Key } from './binding/key.js';
export {
  type KeyGroup,
  type KnownKeys,
  noEffect,
  type OptionsOf,
  Settings,
  type SettingsClass,
} from './binding/settings.js';
export { addToTree } from './settings-tree.js';
export { Configuration, type EffectiveValue } from './configuration.js';
export { ConfigurationError } from './properties/property.js';
export { lazyRequire } from './properties/lazy-require.cjs';
export { type ConfigurationInputs, loadConfiguration } from './load-configuration.js';
export { type Address, chooseAddress, type Interfaces, NetworkSettings } from './machine-address.js';
export { hideUrlPasswords, looksSecret, mayHoldKey } from './properties/secrets.js';
export { hostConfigSource, type HostSource } from './sources/host-config.js';
