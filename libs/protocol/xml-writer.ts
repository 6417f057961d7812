import type { DataCenter, Instance, Metadata } from './instance.js';
import { NOT_XML } from './limits.js';
import { classOf, compactDataCenter, EMPTY_MAP_CLASS, seconds } from './wire-values.js';
import { toXmlName } from './xml-names.js';

const ENTITIES: Readonly<Record<string, string>> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  "'": '&apos;',
  // A parser turns a literal carriage return into a line feed.
  '\r': '&#xd;',
};
const NOT_PLAIN = /[^ !#-%(-;=?-~]/;
const NEEDS_ESCAPE = new RegExp(`[&<>"'\\r]|${NOT_XML.source}`, 'gu');
const { trunc } = Math;

/** Never indented: fargo cannot read white space inside `metadata`. */
export function instanceXml(it: Instance, tag: string = 'instance'): string {
  return (
    `<${tag}><instanceId>${escapeXml(it.id)}</instanceId><hostName>${escapeXml(it.hostName)}</hostName>` +
    `<app>${escapeXml(it.app)}</app><ipAddr>${escapeXml(it.ipAddr)}</ipAddr>${element('sid', it.sid)}` +
    `<status>${it.status}</status><overriddenstatus>${it.overriddenStatus}</overriddenstatus>${ports(it)}` +
    `<countryId>${it.countryId}</countryId>${dataCenterXml(it.dataCenter)}` +
    `<leaseInfo><renewalIntervalInSecs>${seconds(it.renewalIntervalMs)}</renewalIntervalInSecs>` +
    `<durationInSecs>${seconds(it.leaseDurationMs)}</durationInSecs>` +
    `<registrationTimestamp>${trunc(it.registeredAt)}</registrationTimestamp>` +
    `<lastRenewalTimestamp>${trunc(it.lastRenewedAt)}</lastRenewalTimestamp>` +
    `<evictionTimestamp>${trunc(it.evictedAt)}</evictionTimestamp>` +
    `<serviceUpTimestamp>${trunc(it.serviceUpAt)}</serviceUpTimestamp></leaseInfo>` +
    metadataXml(it.metadata) +
    element('appGroupName', it.appGroupName) +
    element('homePageUrl', it.homePageUrl) +
    element('statusPageUrl', it.statusPageUrl) +
    element('healthCheckUrl', it.healthCheckUrl) +
    element('secureHealthCheckUrl', it.secureHealthCheckUrl) +
    element('vipAddress', it.vipAddress) +
    element('secureVipAddress', it.secureVipAddress) +
    `<isCoordinatingDiscoveryServer>${it.isCoordinatingDiscoveryServer}</isCoordinatingDiscoveryServer>` +
    `<lastUpdatedTimestamp>${trunc(it.lastUpdatedAt)}</lastUpdatedTimestamp>` +
    `<lastDirtyTimestamp>${trunc(it.lastDirtyAt)}</lastDirtyTimestamp>` +
    `${element('actionType', it.actionType)}${element('asgName', it.asgName)}</${tag}>`
  );
}

export function compactInstanceXml(it: Instance): string {
  return (
    `<instance>${element('instanceId', it.id)}${element('app', it.app)}${element('ipAddr', it.ipAddr)}` +
    element('vipAddress', it.vipAddress) +
    element('secureVipAddress', it.secureVipAddress) +
    `${dataCenterXml(compactDataCenter(it.dataCenter))}${element('hostName', it.hostName)}` +
    `<status>${it.status}</status><lastUpdatedTimestamp>${trunc(it.lastUpdatedAt)}</lastUpdatedTimestamp>` +
    `${element('actionType', it.actionType)}${element('asgName', it.asgName)}${ports(it)}</instance>`
  );
}

/** Registrations never hold a character that XML lacks, but a copy from a Java server can: it becomes U+FFFD. */
function escapeXml(text: string): string {
  return NOT_PLAIN.test(text) ? text.replace(NEEDS_ESCAPE, (found) => ENTITIES[found] ?? '\ufffd') : text;
}

export function element(name: string, text: string | undefined): string {
  return text === undefined ? '' : `<${name}>${escapeXml(text)}</${name}>`;
}

export function entriesXml(map: Metadata): string {
  let xml = '';
  for (const key of Object.keys(map)) if (key !== '') xml += element(toXmlName(key), map[key]);
  return xml;
}

function ports(it: Instance): string {
  return (
    `<port enabled="${it.portEnabled}">${it.port}</port>` +
    `<securePort enabled="${it.securePortEnabled}">${it.securePort}</securePort>`
  );
}

function dataCenterXml(dataCenter: DataCenter): string {
  const metadata = dataCenter.name === 'Amazon' ? metadataXml(dataCenter.metadata ?? {}) : '';
  return `<dataCenterInfo class="${classOf(dataCenter)}"><name>${dataCenter.name}</name>${metadata}</dataCenterInfo>`;
}

function metadataXml(metadata: Metadata): string {
  const entries = entriesXml(metadata);
  return entries ? `<metadata>${entries}</metadata>` : `<metadata class="${EMPTY_MAP_CLASS}"/>`;
}
