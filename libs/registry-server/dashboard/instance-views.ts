import { Injectable } from '@nestjs/common';
import { describeAddress, zoneOf } from '#eureka-client';
import {
  type Instance,
  isHeldBySplit,
  type Metadata,
  shareOf,
  type StatusCounts,
  isInLane,
  nameInLane,
  withoutLane,
} from '#protocol';
import type { Rights } from '../http/request-context.js';
import { type Entry, lifetimeMs } from '../registry/entry.js';
import { LeaseView, RegistryView } from '../registry/registry-view.js';
import { SplitTable } from '../registry/split-table.js';
import { FIXED_KEYS, hideUserInfo, isMasked, masked, MetadataPreview } from './metadata-views.js';
import { ServiceSteps } from './service-steps.js';
import type { Counts, InstanceDetail, InstanceRow, Lane, Pair } from './views.js';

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

/** Returns the lane that an application is in. It is read from the name, since the name decides who calls it. */
export function laneOf(app: string): Lane | undefined {
  if (!isInLane(app)) return undefined;
  const service = withoutLane(app);
  return { service, name: app.slice(nameInLane(service, '').length).toLowerCase() };
}

/** Describes instances for the dashboard's table and for its side panel. */
@Injectable()
export class InstanceViews {
  constructor(
    private readonly view: RegistryView,
    private readonly leases: LeaseView,
    private readonly splits: SplitTable,
    private readonly steps: ServiceSteps,
  ) {}

  /** Returns the table's rows for some instances of one application. */
  rows(app: string, entries: readonly Entry[], rights: Rights): InstanceRow[] {
    const siblings = this.view.applications.get(app)?.values() ?? [];
    const preview = new MetadataPreview(entries, siblings, this.splits.get(app)?.split?.key);
    return entries.map((entry) => ({ ...this.stateOf(entry, rights), ...preview.of(entry.listed.metadata) }));
  }

  /** Returns everything that the dashboard shows about one instance, or `undefined` if it is not registered. */
  detail(app: string, id: string, rights: Rights): InstanceDetail | undefined {
    const entry = this.view.get(app, id);
    if (!entry) return undefined;
    const { listed, record } = entry;
    const metadata = Object.entries(listed.metadata);
    return {
      ...this.stateOf(entry, rights),
      registeredAt: listed.registeredAt,
      metadata: metadata.map(masked),
      metadataCount: metadata.length,
      fixedKeys: FIXED_KEYS,
      maskedKeys: metadata.filter(isMasked).map(([key]) => key),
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

  private stateOf(entry: Entry, rights: Rights): Omit<InstanceRow, 'metadata' | 'metadataCount'> {
    const { listed, record, silent } = entry;
    this.leases.inquire(entry);
    const ageMs = this.leases.ageMs(entry);
    const override = record.override?.value ? record.override : undefined;
    return {
      app: listed.app,
      id: listed.id,
      address: addressOf(listed),
      status: listed.status,
      override: override?.value,
      overrideBy: override?.by,
      overrideAt: override?.at,
      isHeld: isHeldBySplit(listed),
      share: shareOf(listed),
      lane: laneOf(listed.app),
      step: this.steps.stepFor(entry),
      zone: zoneOf(listed),
      renewedAgoMs: ageMs < Infinity ? Math.round(ageMs) : undefined,
      leaseUsed: Math.min(1, this.leases.runMs(entry) / lifetimeMs(listed)),
      silent,
      statusPageUrl: listed.statusPageUrl && hideUserInfo(listed.statusPageUrl),
      mayOperate: rights.permits('operate', listed.app),
    };
  }
}

function pairs(values: Partial<Metadata> = {}): Pair[] {
  return Object.entries(values).flatMap(([key, value]) =>
    value === undefined ? [] : [masked([key, value])],
  );
}
