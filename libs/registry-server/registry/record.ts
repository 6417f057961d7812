import type { Instance, InstanceStatus } from '#protocol';

/**
 * Records when and on which node a write was made. `at` is the writing node's wall clock, raised if necessary above
 * every stamp already in the record. A write therefore beats every write that its node had seen, however much the
 * nodes' clocks differ.
 */
export interface Stamp {
  readonly at: number;
  readonly node: string;
}

/** An author's name, and the list of the keys that an edit changed, are each cut to this many characters. */
export const MAX_AUTHOR_LENGTH = 256;

/**
 * A stamp that may also say who asked for the write. Nodes of earlier releases drop the name, so it is no part of a
 * write's identity, and is left out of checksums and of the heads in Redis.
 */
export interface AuthoredStamp extends Stamp {
  /** The user name or address of whoever asked for the write. */
  readonly by?: string;
}

/**
 * Orders the registrations of one instance. `rank` is compared first, and follows the `lastDirtyAt` timestamp that the
 * instance itself sent. It orders two registrations correctly even if the nodes that took them were out of contact.
 * It never decreases, and a cancellation raises it. Only a cancellation and a metadata edit name their author, so that
 * an ordinary record stays small.
 */
export interface Version extends AuthoredStamp {
  readonly rank: number;
  /** Present if the write was a metadata edit. It lists the keys that changed, and may be empty. */
  readonly edited?: string;
}

/**
 * A value that an operator or the registry has set on an instance, such as a status override. A mark without a value
 * records that the value was removed.
 */
export interface Mark<Value> extends AuthoredStamp {
  readonly value?: Value;
}

/**
 * Everything that nodes share and store about one instance, apart from its lease. The registration, the override and
 * the suspicion are merged separately, so that a write to one of them never undoes a concurrent write to another.
 */
export interface InstanceRecord {
  readonly app: string;
  readonly id: string;
  readonly version: Version;
  /**
   * The registration, with the status that the instance itself sent. It is `undefined` in a tombstone, which is the
   * record of an instance that has been removed.
   */
  readonly instance: Instance | undefined;
  /** The status that clients see when there is no override. */
  readonly baseStatus: InstanceStatus;
  /**
   * The time (a `Stamp.at`) of the instance's latest registration, not counting registrations that only repeated a
   * status such as `DOWN`. It decides whether the override and the suspicion are newer than the instance's own report.
   */
  readonly reportedAt: number;
  readonly override: Mark<InstanceStatus> | undefined;
  /**
   * Has the value `true` when a node suspects that the instance has crashed. A later registration cancels the
   * suspicion.
   */
  readonly suspicion: Mark<true> | undefined;
}

export interface LiveRecord extends InstanceRecord {
  readonly instance: Instance;
}

export function isLive(record: InstanceRecord): record is LiveRecord {
  return record.instance !== undefined;
}

/**
 * Merges two records of one instance. The merge is commutative, associative and idempotent, so nodes agree whatever
 * the order in which records reach them. Returns `ours` itself when `theirs` adds nothing.
 */
export function mergeRecords(ours: InstanceRecord, theirs: InstanceRecord): InstanceRecord {
  const order =
    compareVersions(theirs.version, ours.version) ||
    compareNotes(theirs.version.by, ours.version.by) ||
    compareNotes(theirs.version.edited, ours.version.edited);
  const newer = order > 0 ? theirs : ours;
  const override = laterMark(ours.override, theirs.override);
  const suspicion = laterMark(ours.suspicion, theirs.suspicion);
  if (override === newer.override && suspicion === newer.suspicion) return newer;
  return { ...newer, override, suspicion };
}

export function compareVersions(a: Version, b: Version): number {
  return a.rank - b.rank || compareStamps(a, b);
}

export function compareStamps(a: Stamp, b: Stamp): number {
  return a.at - b.at || Number(a.node > b.node) - Number(a.node < b.node);
}

/** Of two copies of one write, the one that still names its author wins over one that an earlier release passed on. */
function compareNotes(a: string | undefined, b: string | undefined): number {
  if (a === undefined || b === undefined) return Number(b === undefined) - Number(a === undefined);
  return Number(a > b) - Number(a < b);
}

function laterMark<M extends AuthoredStamp>(ours: M | undefined, theirs: M | undefined): M | undefined {
  if (!ours || !theirs) return ours ?? theirs;
  return (compareStamps(theirs, ours) || compareNotes(theirs.by, ours.by)) > 0 ? theirs : ours;
}
