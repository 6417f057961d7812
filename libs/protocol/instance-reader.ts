import { excerpt, InvalidDocumentError } from './errors.js';
import {
  type Fields,
  isFields,
  isUnset,
  readFields,
  readFlag,
  readInteger,
  readStatus,
  readText,
  readTimestamp,
  readWord,
  wrongType,
} from './fields.js';
import type { ActionType, DataCenter, Instance, Metadata } from './instance.js';
import { interned } from './interned.js';

const ACTION_TYPES: readonly ActionType[] = ['ADDED', 'MODIFIED', 'DELETED'];
const DATA_CENTER_NAMES: readonly DataCenter['name'][] = ['MyOwn', 'Amazon', 'Netflix'];
const MY_OWN: DataCenter = Object.freeze({ name: 'MyOwn' });
const NETFLIX: DataCenter = Object.freeze({ name: 'Netflix' });
const NOTHING: Metadata = Object.freeze({});

/** `JSON.parse` already shares equal strings of up to this length in memory, so they need not be interned again. */
const SHARED_BY_PARSER = 10;

/**
 * Builds an `Instance` from the fields of an Eureka document, and fills in Eureka's defaults. It throws only for a
 * value that does not fit its field's type; a missing application, host name or address becomes empty text. A missing
 * id is taken from `metadata.instanceId`, the AWS instance id or the host name. Every result has the same properties
 * in the same order, so that V8 gives all instances one shape and stays fast.
 */
export function readInstance(fields: Fields, now: number): Instance {
  const hostName = readText(fields.hostName, 'hostName') ?? '';
  const dataCenter = readDataCenter(fields.dataCenterInfo);
  const metadata = readMetadata(fields.metadata, 'metadata');
  const lease: Fields = readFields(fields.leaseInfo, 'leaseInfo') ?? NOTHING;
  const sid = readText(fields.sid, 'sid');
  const id = readText(fields.instanceId, 'instanceId') ?? idFromMetadata(metadata, hostName);
  return {
    id: id || dataCenter.metadata?.['instance-id'] || hostName,
    app: interned(readText(fields.app, 'app')?.toUpperCase()) ?? '',
    hostName,
    ipAddr: readText(fields.ipAddr, 'ipAddr') ?? '',
    status: readStatus(fields.status, 'status') ?? 'UP',
    overriddenStatus:
      readStatus(fields.overriddenStatus ?? fields.overriddenstatus, 'overriddenStatus') ?? 'UNKNOWN',
    port: readPort(fields.port, 'port') ?? 7001,
    portEnabled: readEnabled(fields.port, 'port.@enabled') ?? true,
    securePort: readPort(fields.securePort, 'securePort') ?? 7002,
    securePortEnabled: readEnabled(fields.securePort, 'securePort.@enabled') ?? false,
    countryId: readInteger(fields.countryId, 'countryId') ?? 1,
    dataCenter,
    renewalIntervalMs: readSecondsAsMs(lease.renewalIntervalInSecs, 'renewalIntervalInSecs') ?? 30_000,
    leaseDurationMs: readSecondsAsMs(lease.durationInSecs, 'durationInSecs') ?? 90_000,
    registeredAt: readTimestamp(lease.registrationTimestamp, 'registrationTimestamp') ?? 0,
    lastRenewedAt:
      readTimestamp(lease.lastRenewalTimestamp ?? lease.renewalTimestamp, 'lastRenewalTimestamp') ?? 0,
    evictedAt: readTimestamp(lease.evictionTimestamp, 'evictionTimestamp') ?? 0,
    serviceUpAt: readTimestamp(lease.serviceUpTimestamp, 'serviceUpTimestamp') ?? 0,
    metadata,
    isCoordinatingDiscoveryServer:
      readFlag(fields.isCoordinatingDiscoveryServer, 'isCoordinatingDiscoveryServer') ?? false,
    lastUpdatedAt: readTimestamp(fields.lastUpdatedTimestamp, 'lastUpdatedTimestamp') ?? now,
    lastDirtyAt: readTimestamp(fields.lastDirtyTimestamp, 'lastDirtyTimestamp') ?? now,
    sid: sid === 'na' || sid === 'unknown' ? undefined : sid,
    appGroupName: interned(readText(fields.appGroupName, 'appGroupName')?.toUpperCase()),
    homePageUrl: readText(fields.homePageUrl, 'homePageUrl'),
    statusPageUrl: readText(fields.statusPageUrl, 'statusPageUrl'),
    healthCheckUrl: readText(fields.healthCheckUrl, 'healthCheckUrl'),
    secureHealthCheckUrl: readText(fields.secureHealthCheckUrl, 'secureHealthCheckUrl'),
    vipAddress: interned(readText(fields.vipAddress, 'vipAddress')),
    secureVipAddress: interned(readText(fields.secureVipAddress, 'secureVipAddress')),
    actionType: readWord(fields.actionType, 'actionType', ACTION_TYPES),
    asgName: interned(readText(fields.asgName, 'asgName')),
  };
}

export function readMetadata(value: unknown, field: string): Metadata {
  const fields = readFields(value, field);
  if (!fields) return NOTHING;
  // The entries are copied one by one. If the copy were made with a spread and then frozen, V8 would give each copy a
  // hidden class of its own, which costs 300 bytes.
  let copy: Record<string, string> | undefined;
  for (const key of Object.keys(fields)) {
    const item = fields[key];
    if (key === '@class' && isTypeMarker(item)) continue;
    if (typeof item === 'object' && item !== null) wrongType(`${field} "${excerpt(key)}"`, 'text', item);
    const value = typeof item === 'string' && item.length <= SHARED_BY_PARSER ? item : interned(String(item));
    copy ??= {};
    if (key === '__proto__') Object.defineProperty(copy, key, { value, enumerable: true });
    else copy[key] = value;
  }
  return copy ? Object.freeze(copy) : NOTHING;
}

/** Whether the value of an `@class` key is the Java class name that Java writes into a map, rather than user data. */
function isTypeMarker(value: unknown): boolean {
  return isUnset(value) || (typeof value === 'string' && value.startsWith('java.'));
}

/** Derives the instance's id from `metadata.instanceId`, where early Spring Cloud clients send it. */
function idFromMetadata(metadata: Metadata, hostName: string): string | undefined {
  const id = metadata.instanceId;
  if (!id?.trim()) return undefined;
  return id.startsWith(hostName) ? id : `${hostName}:${id}`;
}

function readDataCenter(value: unknown): DataCenter {
  const fields = readFields(value, 'dataCenterInfo');
  if (!fields || isUnset(fields.name)) return MY_OWN;
  switch (readWord(fields.name, 'dataCenterInfo.name', DATA_CENTER_NAMES)) {
    case 'MyOwn':
      return MY_OWN;
    case 'Netflix':
      return NETFLIX;
    case 'Amazon':
      return { name: 'Amazon', metadata: readMetadata(fields.metadata, 'dataCenterInfo.metadata') };
    default:
      return wrongType('dataCenterInfo.name', 'MyOwn, Amazon or Netflix', fields.name);
  }
}

function readPort(value: unknown, field: string): number | undefined {
  const given = isFields(value) ? value.$ : value;
  const port = readInteger(given, field);
  if (port !== undefined && port !== Number(given))
    throw new InvalidDocumentError(`${field} must be a whole number, but is ${Number(given)}`);
  return port;
}

function readEnabled(port: unknown, field: string): boolean | undefined {
  return isFields(port) ? readFlag(port['@enabled'] ?? port.enabled, field) : undefined;
}

function readSecondsAsMs(value: unknown, field: string): number | undefined {
  const seconds = readInteger(value, field) ?? 0;
  return seconds > 0 ? seconds * 1000 : undefined;
}
