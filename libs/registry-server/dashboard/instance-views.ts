import { looksSecret } from '#config';
import { describeAddress, zoneOf } from '#eureka-client';
import type { Instance, Metadata, StatusCounts } from '#protocol';
import type { Rights } from '../http/request-context.js';
import { type Entry, lifetimeMs } from '../registry/entry.js';
import type { LeaseView } from '../registry/registry-view.js';
import type { Counts, InstanceDetail, InstanceRow, Pair } from './views.js';

const PREVIEW_ENTRIES = 2;
const PREVIEW_CHARS = 80;
/** Metadata keys that are left out of a row's preview, because Spring adds them to every instance. */
const ROUTINE_KEYS = new Set(['zone', 'management.port', 'jmx.port']);

export function countsOf(counts: Pick<StatusCounts, 'of'>): Counts {
  return {
    UP: counts.of('UP'),
    STARTING: counts.of('STARTING'),
    OUT_OF_SERVICE: counts.of('OUT_OF_SERVICE'),
    DOWN: counts.of('DOWN'),
    UNKNOWN: counts.of('UNKNOWN'),
  };
}

/** Returns the instance's address without `http://` or `https://`, to save room in the table. */
export function addressOf(instance: Instance): string {
  return describeAddress(instance).replace(/^https?:\/\//, '');
}

export function instanceRow(entry: Entry, leases: LeaseView, rights: Rights): InstanceRow {
  const { listed, record, silent } = entry;
  leases.inquire(entry);
  const ageMs = leases.ageMs(entry);
  const distinctive = Object.entries(listed.metadata).filter(([key]) => !ROUTINE_KEYS.has(key));
  return {
    app: listed.app,
    id: listed.id,
    address: addressOf(listed),
    status: listed.status,
    override: record.override?.value,
    zone: zoneOf(listed),
    renewedAgoMs: ageMs < Infinity ? Math.round(ageMs) : undefined,
    leaseUsed: Math.min(1, leases.runMs(entry) / lifetimeMs(listed)),
    silent,
    statusPageUrl: listed.statusPageUrl && hideUserInfo(listed.statusPageUrl),
    metadata: distinctive
      .slice(0, PREVIEW_ENTRIES)
      .map(masked)
      .map(([key, value]) => [key.slice(0, PREVIEW_CHARS), value.slice(0, PREVIEW_CHARS)]),
    metadataCount: distinctive.length,
    mayOperate: rights.permits('operate', listed.app),
  };
}

export function instanceDetail(entry: Entry, leases: LeaseView, rights: Rights): InstanceDetail {
  const { listed, record } = entry;
  return {
    ...instanceRow(entry, leases, rights),
    registeredAt: listed.registeredAt,
    metadata: pairs(listed.metadata),
    amazon: pairs(listed.dataCenter.metadata),
    facts: pairs({
      'Reports itself as': record.instance.status,
      'Host name': listed.hostName,
      'IP address': listed.ipAddr,
      Port: listed.portEnabled ? String(listed.port) : undefined,
      'Secure port': listed.securePortEnabled ? String(listed.securePort) : undefined,
      Zone: zoneOf(listed),
      VIP: listed.vipAddress,
      'Secure VIP': listed.secureVipAddress,
      Group: listed.appGroupName,
      'Auto scaling group': listed.asgName,
      'Data centre': listed.dataCenter.name,
      Lease: `${lifetimeMs(listed) / 1000} s, renewed every ${listed.renewalIntervalMs / 1000} s`,
    }),
    urls: pairs({
      'Home page': listed.homePageUrl,
      'Status page': listed.statusPageUrl,
      'Health check': listed.healthCheckUrl,
      'Secure health check': listed.secureHealthCheckUrl,
    }),
  };
}

function pairs(values: Partial<Metadata> = {}): Pair[] {
  return Object.entries(values).flatMap(([key, value]) =>
    value === undefined ? [] : [masked([key, value])],
  );
}

/**
 * Hides a value whose key suggests a secret, and the credentials in any URL. Users of Spring Boot Admin keep
 * passwords in instance metadata, and a dashboard is often on a screen that anybody can see.
 */
function masked([key, value]: Pair): Pair {
  return [key, looksSecret(key) ? '******' : hideUserInfo(value)];
}

/**
 * Replaces the user name and password in a URL with asterisks. The rest is left as it is, so that the URL
 * still works as a link.
 */
function hideUserInfo(text: string): string {
  return text.replace(/:\/\/[^\s/\\?#]*@/g, '://******@');
}
