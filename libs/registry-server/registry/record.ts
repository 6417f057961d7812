import type { Instance, InstanceStatus } from '#protocol';

/**
 * When and where a write was made. `at` is the writing node's wall clock, raised above every stamp that the
 * record held, so a write beats all that its node had seen however the clocks differ.
 */
export interface Stamp {
  readonly at: number;
  readonly node: string;
}

/** `rank` follows the instance's own `lastDirtyAt`, which orders writes made on nodes that had not met. */
export interface Version extends Stamp {
  readonly rank: number;
}

/** A value set from outside the instance. A mark without a value records that it was taken back. */
export interface Mark<Value> extends Stamp {
  readonly value?: Value;
}

/**
 * All that nodes share and store about one id, apart from its lease. The registration, the override and the
 * suspicion merge separately, so that a write to one never undoes a concurrent write to another.
 */
export interface InstanceRecord {
  readonly app: string;
  readonly id: string;
  readonly version: Version;
  /** With the status that the instance itself registered. Absent in a tombstone. */
  readonly instance: Instance | undefined;
  /** The status that shows when there is no override. */
  readonly baseStatus: InstanceStatus;
  /** The `at` of the instance's latest own registration, unless that only repeated a report of trouble. */
  readonly reportedAt: number;
  readonly override: Mark<InstanceStatus> | undefined;
  /** Set while the instance is thought to have crashed. */
  readonly suspicion: Mark<true> | undefined;
}

export interface LiveRecord extends InstanceRecord {
  readonly instance: Instance;
}

export function isLive(record: InstanceRecord): record is LiveRecord {
  return record.instance !== undefined;
}

/** Commutative, associative and idempotent. Returns `ours` itself when `theirs` adds nothing. */
export function mergeRecords(ours: InstanceRecord, theirs: InstanceRecord): InstanceRecord {
  const newer = compareVersions(theirs.version, ours.version) > 0 ? theirs : ours;
  const override = laterMark(ours.override, theirs.override);
  const suspicion = laterMark(ours.suspicion, theirs.suspicion);
  if (override === newer.override && suspicion === newer.suspicion) return newer;
  return { ...newer, override, suspicion };
}

export function compareVersions(a: Version, b: Version): number {
  return a.rank - b.rank || compareStamps(a, b);
}

function compareStamps(a: Stamp, b: Stamp): number {
  return a.at - b.at || Number(a.node > b.node) - Number(a.node < b.node);
}

function laterMark<M extends Stamp>(ours: M | undefined, theirs: M | undefined): M | undefined {
  return theirs && (!ours || compareStamps(theirs, ours) > 0) ? theirs : ours;
}
