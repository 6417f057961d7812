import type { DataCenter, Instance, Metadata } from './instance.js';
import { classOf, compactDataCenter, EMPTY_MAP_CLASS, seconds } from './wire-values.js';

// oxlint-disable-next-line no-control-regex
const NEEDS_ESCAPE = /["\\\x00-\x1f\ud800-\udfff]/;
const { trunc } = Math;

/** Writes an instance as JSON without the `{"instance": ...}` wrapper, with the same field order and types as Java. */
export function instanceJson(it: Instance): string {
  return (
    `{"instanceId":${quote(it.id)},"hostName":${quote(it.hostName)},"app":${quote(it.app)}` +
    `,"ipAddr":${quote(it.ipAddr)}${optional('sid', it.sid)}` +
    `,"status":"${it.status}","overriddenStatus":"${it.overriddenStatus}"${ports(it)}` +
    `,"countryId":${it.countryId},"dataCenterInfo":${dataCenterJson(it.dataCenter)}` +
    `,"leaseInfo":{"renewalIntervalInSecs":${seconds(it.renewalIntervalMs)}` +
    `,"durationInSecs":${seconds(it.leaseDurationMs)},"registrationTimestamp":${trunc(it.registeredAt)}` +
    `,"lastRenewalTimestamp":${trunc(it.lastRenewedAt)},"evictionTimestamp":${trunc(it.evictedAt)}` +
    `,"serviceUpTimestamp":${trunc(it.serviceUpAt)}},"metadata":${metadataJson(it.metadata)}` +
    optional('appGroupName', it.appGroupName) +
    optional('homePageUrl', it.homePageUrl) +
    optional('statusPageUrl', it.statusPageUrl) +
    optional('healthCheckUrl', it.healthCheckUrl) +
    optional('secureHealthCheckUrl', it.secureHealthCheckUrl) +
    optional('vipAddress', it.vipAddress) +
    optional('secureVipAddress', it.secureVipAddress) +
    `,"isCoordinatingDiscoveryServer":"${it.isCoordinatingDiscoveryServer}"` +
    `,"lastUpdatedTimestamp":"${trunc(it.lastUpdatedAt)}","lastDirtyTimestamp":"${trunc(it.lastDirtyAt)}"` +
    `${optional('actionType', it.actionType)}${optional('asgName', it.asgName)}}`
  );
}

export function compactInstanceJson(it: Instance): string {
  return (
    `{"instanceId":${quote(it.id)},"app":${quote(it.app)},"ipAddr":${quote(it.ipAddr)}` +
    optional('vipAddress', it.vipAddress) +
    optional('secureVipAddress', it.secureVipAddress) +
    `,"dataCenterInfo":${dataCenterJson(compactDataCenter(it.dataCenter))},"hostName":${quote(it.hostName)}` +
    `,"status":"${it.status}","lastUpdatedTimestamp":${trunc(it.lastUpdatedAt)}` +
    `${optional('actionType', it.actionType)}${optional('asgName', it.asgName)}${ports(it)}}`
  );
}

export function quote(text: string): string {
  return NEEDS_ESCAPE.test(text) ? JSON.stringify(text) : `"${text}"`;
}

/** Returns `,"key":"text"` for appending to a JSON object, or an empty string if `text` is undefined. */
export function optional(key: string, text: string | undefined): string {
  return text === undefined ? '' : `,"${key}":${quote(text)}`;
}

function ports(it: Instance): string {
  return (
    `,"port":{"$":${it.port},"@enabled":"${it.portEnabled}"}` +
    `,"securePort":{"$":${it.securePort},"@enabled":"${it.securePortEnabled}"}`
  );
}

function dataCenterJson(dataCenter: DataCenter): string {
  // `metadata` is written for the Amazon data centre and for no other. Java's JSON reader loses the following field
  // if an Amazon data centre has no `metadata`, and fails if any other data centre has it.
  const metadata =
    dataCenter.name === 'Amazon' ? `,"metadata":${JSON.stringify(dataCenter.metadata ?? {})}` : '';
  return `{"@class":"${classOf(dataCenter)}","name":"${dataCenter.name}"${metadata}}`;
}

function metadataJson(metadata: Metadata): string {
  const json = JSON.stringify(metadata);
  return json === '{}' ? `{"@class":"${EMPTY_MAP_CLASS}"}` : json;
}
