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
  // A carriage return is escaped because an XML parser would turn a literal one into a line feed.
  '\r': '&#xd;',
};
const NOT_PLAIN = /[^ !#-%(-;=?-~]/;
const NEEDS_ESCAPE = new RegExp(`[&<>"'\\r]|${NOT_XML.source}`, 'gu');
const { trunc } = Math;

/** Returns the white space that Java writes before a tag at this depth: a line feed and two spaces for each level. */
export function newLine(depth: number): string {
  return `\n${'  '.repeat(depth)}`;
}

/** Writes an instance as an XML element that is nested `depth` levels deep, with the same indentation as Java. */
export function instanceXml(it: Instance, depth: number = 0, tag: string = 'instance'): string {
  const indent = newLine(depth + 1);
  const childIndent = newLine(depth + 2);
  return (
    `<${tag}>${element('instanceId', it.id, indent)}${element('hostName', it.hostName, indent)}` +
    `${element('app', it.app, indent)}${element('ipAddr', it.ipAddr, indent)}${element('sid', it.sid, indent)}` +
    `${indent}<status>${it.status}</status>${indent}<overriddenstatus>${it.overriddenStatus}</overriddenstatus>` +
    `${ports(it, indent)}${indent}<countryId>${it.countryId}</countryId>${dataCenterXml(it.dataCenter, indent)}` +
    `${indent}<leaseInfo>${childIndent}<renewalIntervalInSecs>${seconds(it.renewalIntervalMs)}</renewalIntervalInSecs>` +
    `${childIndent}<durationInSecs>${seconds(it.leaseDurationMs)}</durationInSecs>` +
    `${childIndent}<registrationTimestamp>${trunc(it.registeredAt)}</registrationTimestamp>` +
    `${childIndent}<lastRenewalTimestamp>${trunc(it.lastRenewedAt)}</lastRenewalTimestamp>` +
    `${childIndent}<evictionTimestamp>${trunc(it.evictedAt)}</evictionTimestamp>` +
    `${childIndent}<serviceUpTimestamp>${trunc(it.serviceUpAt)}</serviceUpTimestamp>${indent}</leaseInfo>` +
    metadataXml(it.metadata, indent) +
    element('appGroupName', it.appGroupName, indent) +
    element('homePageUrl', it.homePageUrl, indent) +
    element('statusPageUrl', it.statusPageUrl, indent) +
    element('healthCheckUrl', it.healthCheckUrl, indent) +
    element('secureHealthCheckUrl', it.secureHealthCheckUrl, indent) +
    element('vipAddress', it.vipAddress, indent) +
    element('secureVipAddress', it.secureVipAddress, indent) +
    `${indent}<isCoordinatingDiscoveryServer>${it.isCoordinatingDiscoveryServer}</isCoordinatingDiscoveryServer>` +
    `${indent}<lastUpdatedTimestamp>${trunc(it.lastUpdatedAt)}</lastUpdatedTimestamp>` +
    `${indent}<lastDirtyTimestamp>${trunc(it.lastDirtyAt)}</lastDirtyTimestamp>` +
    `${element('actionType', it.actionType, indent)}${element('asgName', it.asgName, indent)}${newLine(depth)}</${tag}>`
  );
}

/** Writes an instance in Eureka's compact XML form, on one line because Java does not indent that form. */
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

/**
 * Escapes text for XML. A character that XML cannot represent is replaced by U+FFFD. Muster refuses registrations
 * with such characters, but an instance that was copied from a Java server can hold them.
 */
function escapeXml(text: string): string {
  return NOT_PLAIN.test(text) ? text.replace(NEEDS_ESCAPE, (found) => ENTITIES[found] ?? '\ufffd') : text;
}

/**
 * Writes an element with text inside, or nothing if `text` is undefined. `indent` is the white space before the
 * element: the result of `newLine`, or an empty string in a document without indentation.
 */
export function element(name: string, text: string | undefined, indent: string = ''): string {
  return text === undefined ? '' : `${indent}<${name}>${escapeXml(text)}</${name}>`;
}

/**
 * Writes a map as one child element for each key. An empty map is written as a self-closing tag, because fargo, a Go
 * client for Eureka, cannot read a map that contains only white space.
 */
export function mapXml(name: string, map: Metadata, indent: string, emptyAttributes: string = ''): string {
  const childIndent = deeper(indent);
  let entries = '';
  for (const key of Object.keys(map))
    if (key !== '') entries += element(toXmlName(key), map[key], childIndent);
  return entries
    ? `${indent}<${name}>${entries}${indent}</${name}>`
    : `${indent}<${name}${emptyAttributes}/>`;
}

function deeper(indent: string): string {
  return indent && `${indent}  `;
}

function ports(it: Instance, indent: string = ''): string {
  return (
    `${indent}<port enabled="${it.portEnabled}">${it.port}</port>` +
    `${indent}<securePort enabled="${it.securePortEnabled}">${it.securePort}</securePort>`
  );
}

function dataCenterXml(dataCenter: DataCenter, indent: string = ''): string {
  const childIndent = deeper(indent);
  const metadata = dataCenter.name === 'Amazon' ? metadataXml(dataCenter.metadata ?? {}, childIndent) : '';
  return (
    `${indent}<dataCenterInfo class="${classOf(dataCenter)}">` +
    `${childIndent}<name>${dataCenter.name}</name>${metadata}${indent}</dataCenterInfo>`
  );
}

function metadataXml(metadata: Metadata, indent: string): string {
  return mapXml('metadata', metadata, indent, ` class="${EMPTY_MAP_CLASS}"`);
}
