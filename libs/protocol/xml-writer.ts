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

/** What Java writes before a tag at this depth: a line feed and two spaces for each level. */
export function newLine(depth: number): string {
  return `\n${'  '.repeat(depth)}`;
}

/** Indented as Java does it, for an element at `depth`. */
export function instanceXml(it: Instance, depth: number = 0, tag: string = 'instance'): string {
  const [n, nn] = [newLine(depth + 1), newLine(depth + 2)];
  return (
    `<${tag}>${element('instanceId', it.id, n)}${element('hostName', it.hostName, n)}` +
    `${element('app', it.app, n)}${element('ipAddr', it.ipAddr, n)}${element('sid', it.sid, n)}` +
    `${n}<status>${it.status}</status>${n}<overriddenstatus>${it.overriddenStatus}</overriddenstatus>` +
    `${ports(it, n)}${n}<countryId>${it.countryId}</countryId>${dataCenterXml(it.dataCenter, n)}` +
    `${n}<leaseInfo>${nn}<renewalIntervalInSecs>${seconds(it.renewalIntervalMs)}</renewalIntervalInSecs>` +
    `${nn}<durationInSecs>${seconds(it.leaseDurationMs)}</durationInSecs>` +
    `${nn}<registrationTimestamp>${trunc(it.registeredAt)}</registrationTimestamp>` +
    `${nn}<lastRenewalTimestamp>${trunc(it.lastRenewedAt)}</lastRenewalTimestamp>` +
    `${nn}<evictionTimestamp>${trunc(it.evictedAt)}</evictionTimestamp>` +
    `${nn}<serviceUpTimestamp>${trunc(it.serviceUpAt)}</serviceUpTimestamp>${n}</leaseInfo>` +
    metadataXml(it.metadata, n) +
    element('appGroupName', it.appGroupName, n) +
    element('homePageUrl', it.homePageUrl, n) +
    element('statusPageUrl', it.statusPageUrl, n) +
    element('healthCheckUrl', it.healthCheckUrl, n) +
    element('secureHealthCheckUrl', it.secureHealthCheckUrl, n) +
    element('vipAddress', it.vipAddress, n) +
    element('secureVipAddress', it.secureVipAddress, n) +
    `${n}<isCoordinatingDiscoveryServer>${it.isCoordinatingDiscoveryServer}</isCoordinatingDiscoveryServer>` +
    `${n}<lastUpdatedTimestamp>${trunc(it.lastUpdatedAt)}</lastUpdatedTimestamp>` +
    `${n}<lastDirtyTimestamp>${trunc(it.lastDirtyAt)}</lastDirtyTimestamp>` +
    `${element('actionType', it.actionType, n)}${element('asgName', it.asgName, n)}${newLine(depth)}</${tag}>`
  );
}

/** Java does not indent the compact form. */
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

/** Here and below, `n` is what stands before the element: a `newLine`, or nothing. */
export function element(name: string, text: string | undefined, n: string = ''): string {
  return text === undefined ? '' : `${n}<${name}>${escapeXml(text)}</${name}>`;
}

/** An empty map has no white space inside, which fargo could not read. */
export function mapXml(name: string, map: Metadata, n: string, emptyAttributes: string = ''): string {
  const nn = deeper(n);
  let entries = '';
  for (const key of Object.keys(map)) if (key !== '') entries += element(toXmlName(key), map[key], nn);
  return entries ? `${n}<${name}>${entries}${n}</${name}>` : `${n}<${name}${emptyAttributes}/>`;
}

function deeper(n: string): string {
  return n && `${n}  `;
}

function ports(it: Instance, n: string = ''): string {
  return (
    `${n}<port enabled="${it.portEnabled}">${it.port}</port>` +
    `${n}<securePort enabled="${it.securePortEnabled}">${it.securePort}</securePort>`
  );
}

function dataCenterXml(dataCenter: DataCenter, n: string = ''): string {
  const nn = deeper(n);
  const metadata = dataCenter.name === 'Amazon' ? metadataXml(dataCenter.metadata ?? {}, nn) : '';
  return (
    `${n}<dataCenterInfo class="${classOf(dataCenter)}">` +
    `${nn}<name>${dataCenter.name}</name>${metadata}${n}</dataCenterInfo>`
  );
}

function metadataXml(metadata: Metadata, n: string): string {
  return mapXml('metadata', metadata, n, ` class="${EMPTY_MAP_CLASS}"`);
}
