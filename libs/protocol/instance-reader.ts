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

/** `JSON.parse` keeps one copy of each string up to this length. */
const SHARED_BY_PARSER = 10;

/**
 * Fills in Eureka's defaults and throws only on a value of the wrong type; missing names become empty text.
 * Every result has the same properties in the same order, which keeps the code that handles them fast.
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
  // Not a spread: V8 gives each frozen clone a hidden class of its own, which takes 300 bytes.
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

/** Java writes the class of a map next to its entries. */
function isTypeMarker(value: unknown): boolean {
  return isUnset(value) || (typeof value === 'string' && value.startsWith('java.'));
}

/** Early Spring Cloud clients carry their id in the metadata. */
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
