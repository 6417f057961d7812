import { createHash } from 'node:crypto';
import { authority } from '#common';
import { checkMetadata, type DataCenter, type Instance, type Metadata, orError } from '#protocol';
import type { Labels, Service } from '../model/objects.js';
import { HTTPS_PORT } from './ports.js';

const RENEWAL_INTERVAL_MS = 30_000;
const LEASE_DURATION_MS = 90_000;
const DIGEST_LENGTH = 16;
const MY_OWN: DataCenter = Object.freeze({ name: 'MyOwn' });

/** Says why an instance is listed without its labels. */
const LEFT_OUT_KEY = 'k8s.labels-left-out';
/**
 * Matches the keys that no label may set. Muster's own keys steer splits, lanes and slow starts, and the others say
 * where an instance comes from. A label with a domain in front, such as `muster.example.com/team`, is none of these.
 */
const RESERVED_KEY = /^(?:muster\.[^/]*|k8s\.(?:namespace|service|pod|labels-left-out))$/;

/** What several instances of a Service have in common. */
export interface Template {
  readonly app: string;
  readonly vipAddress: string;
  readonly port: number;
  readonly isSecure: boolean;
  readonly metadata: Metadata;
}

/** What tells one instance from the others of its `Template`. */
export interface Particulars {
  readonly id: string;
  readonly host: string;
  readonly labels: Labels | undefined;
  readonly podName?: string;
  readonly zone?: string;
}

export function templateOf(
  { namespace, name }: Service,
  app: string,
  port: number,
  isSecure: boolean,
  ports: Metadata,
): Template {
  const metadata = { ...ports, 'k8s.namespace': namespace, 'k8s.service': name };
  return { app, vipAddress: app.toLowerCase(), port, isSecure, metadata };
}

/** Builds an instance. It has no health or status URL, because Kubernetes' objects do not say where those pages are. */
export function bridgedInstance(template: Template, particulars: Particulars): Instance {
  const { app, vipAddress, port, isSecure } = template;
  const { id, host } = particulars;
  return {
    id,
    app,
    hostName: host,
    ipAddr: host,
    status: 'UP',
    overriddenStatus: 'UNKNOWN',
    port,
    portEnabled: !isSecure,
    securePort: isSecure ? port : HTTPS_PORT,
    securePortEnabled: isSecure,
    countryId: 1,
    dataCenter: MY_OWN,
    renewalIntervalMs: RENEWAL_INTERVAL_MS,
    leaseDurationMs: LEASE_DURATION_MS,
    registeredAt: 0,
    lastRenewedAt: 0,
    evictedAt: 0,
    serviceUpAt: 0,
    metadata: metadataOf(template, particulars),
    isCoordinatingDiscoveryServer: false,
    lastUpdatedAt: 0,
    lastDirtyAt: 0,
    homePageUrl: `${isSecure ? 'https' : 'http'}://${authority(host, port)}/`,
    vipAddress,
    secureVipAddress: vipAddress,
  };
}

/** Returns the digest of a result of `bridgedInstance`, whose fields and metadata always come in the same order. */
export function digestOf(instance: Instance): string {
  return createHash('sha256').update(JSON.stringify(instance)).digest('hex').slice(0, DIGEST_LENGTH);
}

/** Labels that break the registry's limits are all left out, so that the instance still gets its calls. */
function metadataOf(template: Template, { labels = {}, podName, zone }: Particulars): Metadata {
  const own = Object.entries(template.metadata);
  if (podName) own.push(['k8s.pod', podName]);
  if (zone) own.push(['zone', zone]);
  const metadata = sorted([...Object.entries(labels).filter(([key]) => !RESERVED_KEY.test(key)), ...own]);
  const error = orError(() => checkMetadata(metadata));
  return error ? sorted([...own, [LEFT_OUT_KEY, error.message]]) : metadata;
}

/** Of two entries with one key, the later one counts. */
function sorted(entries: [string, string][]): Metadata {
  return Object.fromEntries(entries.sort(([a], [b]) => Number(a > b) - Number(a < b)));
}
