import { excerpt, InvalidDocumentError } from './errors.js';
import type { Instance, InstanceName, Metadata } from './instance.js';

/**
 * The size limits of a registration. Lengths are counted in UTF-16 code units. The limits on the application name and
 * the id are chosen so that both, percent-encoded in a URL, still fit in an HTTP request line.
 */
export const LIMITS = {
  nesting: 32,
  appLength: 256,
  idLength: 1024,
  textLength: 8192,
  metadataEntries: 1024,
  metadataKeyLength: 1024,
  /** The limit on the combined length of all keys and values in one metadata map. */
  metadataLength: 262_144,
} as const;

const MAX_PORT = 65_535;
const MAX_INT32 = 2 ** 31 - 1;

/** Matches a character that XML 1.0 cannot represent, not even as a character reference. */
export const NOT_XML = /[^\t\n\r\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/u;
export const NOT_ONE_LINE = /[\p{Cc}\p{Cs}\ufffe\uffff]/u;

const NOT_PLAIN_ASCII = /[^ -~]/;

/** Throws unless every client can read this instance in both JSON and XML, and can put its name and id in a URL. */
export function checkInstance(instance: Instance): void {
  checkPathSegment('instanceId', instance.id, LIMITS.idLength);
  checkPathSegment('app', instance.app, LIMITS.appLength);
  checkText('hostName', instance.hostName, LIMITS.idLength, NOT_ONE_LINE);
  checkText('ipAddr', instance.ipAddr, LIMITS.idLength, NOT_ONE_LINE);
  checkText('sid', instance.sid);
  checkText('appGroupName', instance.appGroupName);
  checkText('homePageUrl', instance.homePageUrl);
  checkText('statusPageUrl', instance.statusPageUrl);
  checkText('healthCheckUrl', instance.healthCheckUrl);
  checkText('secureHealthCheckUrl', instance.secureHealthCheckUrl);
  checkText('vipAddress', instance.vipAddress);
  checkText('secureVipAddress', instance.secureVipAddress);
  checkText('asgName', instance.asgName);
  checkRange('port', instance.port, 0, MAX_PORT);
  checkRange('securePort', instance.securePort, 0, MAX_PORT);
  checkRange('countryId', instance.countryId, -MAX_INT32, MAX_INT32);
  checkRange('renewalIntervalInSecs', instance.renewalIntervalMs / 1000, 0, MAX_INT32);
  checkRange('durationInSecs', instance.leaseDurationMs / 1000, 0, MAX_INT32);
  checkMetadata(instance.metadata);
  if (instance.dataCenter.metadata) checkMetadata(instance.dataCenter.metadata);
}

/** Throws unless the metadata is within the limits and every client can read it back unchanged in both JSON and XML. */
export function checkMetadata(metadata: Metadata): void {
  const keys = Object.keys(metadata);
  if (keys.length > LIMITS.metadataEntries)
    refuse(`metadata has ${keys.length} entries; the limit is ${LIMITS.metadataEntries}`);
  let length = 0;
  for (const key of keys) {
    const value = metadata[key]!;
    if (key === '') refuse('A metadata key is empty');
    if (key === '@class')
      refuse('The metadata key "@class" is reserved: Java clients read it as a type name');
    checkText('A metadata key', key, LIMITS.metadataKeyLength);
    if (NOT_XML.test(value)) refuseCharacter(`The metadata value of "${excerpt(key)}"`, value, NOT_XML);
    length += key.length + value.length;
  }
  if (length > LIMITS.metadataLength)
    refuse(`metadata has ${length} characters; the limit is ${LIMITS.metadataLength}`);
}

/** Throws if a parsed document is nested too deeply anywhere, even inside fields that Muster otherwise ignores. */
export function checkNesting(value: unknown, depth: number = 1): void {
  if (typeof value !== 'object' || value === null) return;
  checkDepth(depth);
  if (Array.isArray(value)) for (const child of value) checkNesting(child, depth + 1);
  else for (const key in value) checkNesting((value as Record<string, unknown>)[key], depth + 1);
}

export function checkDepth(depth: number): void {
  if (depth > LIMITS.nesting) refuse(`The document is nested more than ${LIMITS.nesting} levels deep`);
}

/** Whether the application name and the id are non-empty, within their length limits and free of control characters. */
export function isValidName({ app, id }: InstanceName): boolean {
  const fits = (text: string, maxLength: number): boolean =>
    text !== '' && text.length <= maxLength && !NOT_ONE_LINE.test(text);
  return fits(app, LIMITS.appLength) && fits(id, LIMITS.idLength);
}

function checkPathSegment(field: string, text: string, maxLength: number): void {
  if (text === '.' || text === '..') refuse(`${field} cannot be "${text}": no URL can address it`);
  checkText(field, text, maxLength, NOT_ONE_LINE);
}

function checkText(
  field: string,
  text: string | undefined,
  maxLength: number = LIMITS.textLength,
  forbidden: RegExp = NOT_XML,
): void {
  if (text === undefined) return;
  if (text.length > maxLength) refuse(`${field} has ${text.length} characters; the limit is ${maxLength}`);
  if (NOT_PLAIN_ASCII.test(text) && forbidden.test(text)) refuseCharacter(field, text, forbidden);
}

function checkRange(field: string, value: number, min: number, max: number): void {
  if (value < min || value > max) refuse(`${field} must be between ${min} and ${max}, but is ${value}`);
}

function refuseCharacter(field: string, text: string, forbidden: RegExp): never {
  refuse(`${field} contains the character ${excerpt(forbidden.exec(text)![0])}, which is not allowed`);
}

function refuse(cause: string): never {
  throw new InvalidDocumentError(cause);
}
