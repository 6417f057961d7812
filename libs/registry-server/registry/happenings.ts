import type { Change } from './change-log.js';
import { compareStamps, compareVersions, type InstanceRecord, isLive, type LiveRecord } from './record.js';
import { changedKeys } from './record-writer.js';
import type { SplitChange } from './split-table.js';
import { ownStatus } from './split-rules.js';
import { isHealthy } from './status-rules.js';
import { TOMBSTONE_RETENTION_MS } from './tombstones.js';

export type InstanceHappeningKind =
  | 'registered'
  /** The instance was added from another node's record although it has not registered, as after a partition. */
  | 'relisted'
  | 'cancelled'
  | 'expired'
  | 'override'
  | 'override-removal'
  | 'metadata'
  /** The instance gave itself another status, in the registration that is reported with this. */
  | 'status-reported'
  | 'status-changed';

interface Dated {
  /** When it happened, in epoch milliseconds on the clock of the node that took the write. */
  readonly at: number;
  /** The user name or address of whoever asked for the write, if the record has it. */
  readonly by: string | undefined;
  /** True if it happened before this node started, and the node only read of it while loading the registry. */
  readonly isHistory: boolean;
}

export interface InstanceHappening extends Dated {
  readonly kind: InstanceHappeningKind;
  readonly change: Change;
}

export interface SplitHappening extends Dated {
  readonly kind: 'split';
  readonly change: SplitChange;
}

/** One thing that happened in the registry, as the log, the metrics and the dashboard tell of it. */
export type Happening = InstanceHappening | SplitHappening;

type Report = (kind: InstanceHappeningKind, at: number, by?: string) => void;

/**
 * Calls `report` for each thing that happened in a change. Each stamp in the record that this node has not seen before
 * is one write, with its own time and author. How the record arrived does not matter, so every node finds the same
 * writes, and a record that arrives twice tells nothing the second time.
 */
export function findHappenings(change: Change, now: number, report: Report): void {
  const { cause, record, before } = change;
  if (cause === 'split') return;
  if (cause === 'expire') return report('expired', now);
  if (isLive(record)) return findInLiveRecord(change, record, now, report);
  // The tombstone of an instance that the cancelling node never knew has no time of registration.
  if (before || (record.reportedAt > 0 && hasNewVersion(change)))
    report('cancelled', record.version.at, record.version.by);
}

function findInLiveRecord(change: Change, record: LiveRecord, now: number, report: Report): void {
  const { cause, previous, before, after } = change;
  const { version, instance, override, suspicion } = record;
  const isNewVersion = hasNewVersion(change);
  const registeredAt = Math.max(record.reportedAt, isHealthy(instance.status) ? 0 : instance.lastRenewedAt);
  const hasRegistered =
    cause === 'register' ||
    (isNewVersion && (previous ? registeredSince(previous, record) : isRecent(registeredAt, now)));
  if (hasRegistered) report('registered', registeredAt);
  else if (!before) report('relisted', now);

  if (isNewVersion && version.edited !== undefined) report('metadata', version.at, version.by);
  else if (isNewVersion && cause === 'merge' && isUnmarkedEdit(previous, record))
    report('metadata', instance.registeredAt);

  const overrideKind = overrideKindOf(change);
  if (overrideKind && override) report(overrideKind, override.at, override.by);

  if (!before || !after || ownStatus(before) === ownStatus(after)) return;
  if (hasRegistered) report('status-reported', registeredAt);
  else if (suspicion && hasNewSuspicion(change)) report('status-changed', suspicion.at);
  else if (!overrideKind) report('status-changed', now);
}

export function hasNewSuspicion({ record: { suspicion }, previous }: Change): boolean {
  return !!suspicion && (!previous?.suspicion || compareStamps(suspicion, previous.suspicion) > 0);
}

function hasNewVersion({ record, previous }: Change): boolean {
  return !previous || compareVersions(record.version, previous.version) > 0;
}

/** A node may have reported an older registration already, and have evicted and forgotten the instance since. */
function isRecent(registeredAt: number, now: number): boolean {
  return now - registeredAt < TOMBSTONE_RETENTION_MS;
}

/**
 * A version also changes with an edit, but only a registration sets `reportedAt`. One that repeats a status such as
 * `DOWN` does not, and is known by the instance's `lastRenewedAt`, which in a record does not follow the heartbeats.
 */
function registeredSince(previous: InstanceRecord, record: LiveRecord): boolean {
  const { version, reportedAt, instance } = record;
  if (reportedAt === version.at || reportedAt > previous.reportedAt) return true;
  const isRenewed = instance.lastRenewedAt > (previous.instance?.lastRenewedAt ?? previous.version.at);
  return isRenewed && !isHealthy(instance.status) && !isUnmarkedEdit(previous, record);
}

/**
 * Nodes of earlier releases do not mark a metadata edit. As in Eureka it sets the instance's `registeredAt`, but unlike
 * a registration it leaves `reportedAt` alone. A registration that repeats a status such as `DOWN` does the same, so
 * for such an instance the metadata itself is compared.
 */
function isUnmarkedEdit(previous: InstanceRecord | undefined, record: LiveRecord): boolean {
  const { version, reportedAt, instance } = record;
  const old = previous?.instance;
  if (reportedAt === version.at || instance.registeredAt === old?.registeredAt) return false;
  if (!isHealthy(instance.status))
    return old?.lastDirtyAt === instance.lastDirtyAt && changedKeys(old.metadata, instance.metadata) !== '';
  return instance.registeredAt > reportedAt || (old !== undefined && reportedAt === previous?.reportedAt);
}

function overrideKindOf(change: Change): 'override' | 'override-removal' | undefined {
  const { cause, origin, record, previous, before } = change;
  const { override } = record;
  if (!override || (previous?.override && compareStamps(override, previous.override) <= 0)) return undefined;
  // A starting node that brings an override into line with a Eureka peer's list does not know when it was set.
  if (cause === 'merge' && (origin === 'eureka-peer' || override.at <= 1)) return undefined;
  if (override.value) return 'override';
  // A cancellation and the registration of a new process also end an override, but leave no author in its mark.
  const wasAskedFor = override.by !== undefined || cause === 'override-removal';
  const endsOverride = before && previous?.override?.value && override.at > record.reportedAt;
  return wasAskedFor || endsOverride ? 'override-removal' : undefined;
}
