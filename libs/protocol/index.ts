export * from './instance.js';
export * from './status-counts.js';
export {
  decodeApplication,
  decodeApplications,
  decodeInstance,
  instanceFromJson,
  UnreadableLog,
} from './decode.js';
export * from './encode.js';
export * from './errors.js';
export { clampTimestamp, readTimestamp } from './fields.js';
export { instanceJson } from './json-writer.js';
export { checkInstance, checkMetadata, isValidName, LIMITS } from './limits.js';
export * from './node-status.js';
export { printable } from './errors.js';
export { decodeRegistration, type RegistrationContext } from './registration.js';
export * from './replication.js';
export * from './syntax.js';
export { bodyText } from './body-text.js';
export * from './watch.js';
