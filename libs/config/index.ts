export { Key } from './binding/key.js';
export type { Drift, NoDrift, OptionsOf } from './binding/options-drift.js';
export * from './binding/settings.js';
/** @internal Left out of the published types, which would otherwise load those of class-validator. */
export { type ClassValidator, ValidatedBy } from './binding/rules.js';
export { toBoolean } from './properties/booleans.js';
export { addToTree } from './settings-tree.js';
export {
  cipherOf,
  Configuration,
  type EffectiveValue,
  hideDecrypted,
  profilesOf,
  validGroups,
} from './configuration.js';
export type { TextCipher } from './encryption/text-cipher.js';
export type { EncryptionOptions } from './encryption-options.js';
export { ENCRYPTION_KEYS } from './encryption-settings.js';
export type { ListedProperty, ListedSource } from './environment/listing.js';
export { kebabCase, relaxed } from './properties/key-names.js';
export { ConfigurationError, typedValueOf } from './properties/property.js';
/**
 * @internal Left out of the published types, because it refers to type packages that a user's app does not
 * install.
 */
export { lazyRequire } from './properties/lazy-require.cjs';
export {
  type ConfigurationInputs,
  loadConfiguration,
  loadWithAnswers,
  type PendingRequest,
} from './load-configuration.js';
export type { RemoteAnswer, RemoteAnswers, RemoteRequest } from './sources/config-servers.js';
export { NOT_READ } from './sources/remote-stores.js';
export { type Address, chooseAddress, type Interfaces, NetworkSettings } from './machine-address.js';
export { hideUrlPasswords, looksSecret, mayHoldKey } from './properties/secrets.js';
export {
  addLoader,
  hostConfigSource,
  type HostSource,
  type LoaderReading,
} from './internals/nestjs-config.js';
export { PrivatePart } from './internals/private-part.js';
export { cloudPlatform, matchesProfiles } from './sources/profiles.js';
/** @internal Left out of the published types, which would otherwise load those of the YAML parser. */
export { YAML_EXPLANATIONS, yamlProblemIn } from './sources/yaml-problems.js';
/** @internal Left out of the published types for the same reason. */
export { yamlLexemes, yamlScalarText } from './sources/yaml-corrections.js';
