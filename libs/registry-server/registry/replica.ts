import { Feed, type Origin, type Source } from './change-log.js';
import { TOMBSTONE_RETENTION_MS, type Tombstones } from './tombstones.js';
import { type Entry, lifetimeMs } from './entry.js';
import type { InstanceTable, LeaseEffect } from './instance-table.js';
import type { Leases } from './leases.js';
import { ANY_PEER } from './node-contacts.js';
import type { RecordWriter } from './record-writer.js';
import { compareVersions, type InstanceRecord, isLive, type LiveRecord, mergeRecords } from './record.js';
import { isSuspected } from './status-rules.js';

/** Two nodes' ages for one heartbeat differ by the time in transit, which stays well below this. */
const SAME_HEARTBEAT_MS = 1000;

export interface SharedRecord {
  readonly record: InstanceRecord;
  /**
   * Time since the last sign of life, or for a tombstone since the cancel. Ages, unlike times, mean the same
   * under any clock. `Infinity` when the instance was restored and has not been heard from. A suspected instance
   * has the age of the last sign of life that was known when it was suspected.
   */
  readonly ageMs: number;
}

/**
 * The registry as one copy among several: what it gives to and takes from other nodes and its own saved state.
 * Taking is safe in any order and any number of times, and throws only `RegistryFullError`.
 */
export class Replica {
  /** Records whose suspicion this node lifted while it merged them. Every other node needs them, the sender too. */
  readonly refutations: Feed<[InstanceRecord]> = new Feed();

  constructor(
    private readonly table: InstanceTable,
    private readonly leases: Leases,
    private readonly tombstones: Tombstones,
    private readonly writer: RecordWriter,
  ) {}

  /** The live record or tombstone of an id. An eviction is not shared. */
  share(app: string, id: string): SharedRecord | undefined {
    const entry = this.table.get(app, id);
    if (entry) return { record: entry.record, ageMs: this.ageOf(entry) };
    const tombstone = this.tombstones.get(app, id);
    if (!tombstone || tombstone.evicted) return undefined;
    return { record: tombstone.record, ageMs: this.tombstones.ageMs(tombstone) };
  }

  /** Every live record, then every tombstone. It is safe to pause between items while writes go on. */
  *shareAll(): Generator<SharedRecord> {
    for (const entry of this.table.entries()) yield { record: entry.record, ageMs: this.ageOf(entry) };
    for (const tombstone of this.tombstones.values()) {
      if (!tombstone.evicted) yield { record: tombstone.record, ageMs: this.tombstones.ageMs(tombstone) };
    }
  }

  /** Takes another node's record. One whose lease has run out may update a listed instance, but adds none. */
  merge({ record, ageMs }: SharedRecord, origin: Origin = 'cluster', heardBy?: string): void {
    const listed = this.table.get(record.app, record.id) !== undefined;
    if (!listed && ageMs > (isLive(record) ? lifetimeMs(record.instance) : TOMBSTONE_RETENTION_MS)) return;
    this.take(record, ageMs, isLive(record) ? ageMs : Infinity, { origin, heardBy });
  }

  /** Takes a record at the start, from a file or a peer's copy. A live one gets a fresh grace lease. */
  restore(shared: SharedRecord, origin: Origin): void {
    const { record, ageMs } = shared;
    if (!isLive(record)) return this.merge(shared, origin);
    this.take(record, ageMs, 'credit', { origin });
    const entry = this.table.get(record.app, record.id);
    if (entry && ageMs < Infinity) this.leases.renew(entry, ageMs, ANY_PEER);
  }

  /** Notes a heartbeat that the node `heardBy` received `ageMs` ago. False when the id is not listed here. */
  renew(app: string, id: string, ageMs: number, heardBy?: string): boolean {
    const entry = this.table.get(app, id);
    if (entry && this.leases.renew(entry, ageMs, heardBy)) this.table.renewals.emit(entry, 'cluster');
    return entry !== undefined;
  }

  /** Removes an instance as an expired lease does, with no tombstone. */
  evict(app: string, id: string, origin: Origin = 'cluster'): void {
    const entry = this.table.get(app, id);
    if (entry) this.table.evict(entry, { origin });
  }

  private ageOf(entry: Entry): number {
    const ageMs = this.leases.ageMs(entry);
    if (!isSuspected(entry.record) || ageMs === Infinity) return ageMs;
    return ageMs + entry.heardAt - entry.heardBeforeSuspicionAt;
  }

  private take(theirs: InstanceRecord, ageMs: number, lease: LeaseEffect, source: Source): void {
    const entry = this.table.get(theirs.app, theirs.id);
    const ours = entry?.record ?? this.tombstoneOf(theirs);
    const joined = ours ? mergeRecords(ours, theirs) : theirs;
    const isRefuted = ours !== undefined && this.isRefuted(joined, ours, entry, { record: theirs, ageMs });
    const merged = isRefuted ? this.writer.suspected(joined as LiveRecord, false) : joined;
    if (entry && merged === ours) {
      if (lease !== 'credit' && lease < Infinity) this.leases.renew(entry, lease, source.heardBy);
    } else if (isLive(merged)) {
      if (
        entry &&
        merged.instance !== entry.record.instance &&
        !this.table.hasRoomFor(merged.instance, false)
      )
        this.takeMarks(entry.record, merged, source.origin);
      this.table.put(merged, lease, 'merge', source);
      if (isRefuted) this.refutations.emit(merged);
    } else if (merged !== ours && !this.isEvictedVersion(merged)) {
      this.table.remove(merged, isLive(theirs) || ageMs === Infinity ? 0 : ageMs, 'merge', source);
    }
  }

  /**
   * A suspicion holds only if the node that made it knew of the latest sign of life. The side that does not suspect
   * may know of a later one, as after a split, and then no node must list the instance as `DOWN` even for a moment.
   */
  private isRefuted(
    merged: InstanceRecord,
    ours: InstanceRecord,
    entry: Entry | undefined,
    theirs: SharedRecord,
  ): boolean {
    if (!isLive(merged) || !isSuspected(merged)) return false;
    // A mark that a registration had overtaken must not revive beside a registration from a slower clock.
    if (!isSuspected(ours) && !isSuspected(theirs.record)) return true;
    const ourAgeMs = entry ? this.ageOf(entry) : Infinity;
    const theirAgeMs = isLive(theirs.record) ? theirs.ageMs : Infinity;
    return merged.suspicion === ours.suspicion
      ? !isSuspected(theirs.record) && theirAgeMs + SAME_HEARTBEAT_MS < ourAgeMs
      : !isSuspected(ours) && ourAgeMs + SAME_HEARTBEAT_MS < theirAgeMs;
  }

  /** An override must hold even on a node that has no room for the rest of the record. */
  private takeMarks(ours: LiveRecord, { override, suspicion }: InstanceRecord, origin: Origin): void {
    if (override !== ours.override || suspicion !== ours.suspicion)
      this.table.put({ ...ours, override, suspicion }, Infinity, 'merge', { origin });
  }

  /** What is left of an id here. An eviction keeps the override, but yields the rest to any live copy. */
  private tombstoneOf(theirs: InstanceRecord): InstanceRecord | undefined {
    const tombstone = this.tombstones.get(theirs.app, theirs.id);
    if (!tombstone?.evicted || !isLive(theirs)) return tombstone?.record;
    return { ...theirs, override: tombstone.record.override };
  }

  /** Guards against an older tombstone turning this node's eviction into a newer one. */
  private isEvictedVersion({ app, id, version }: InstanceRecord): boolean {
    const tombstone = this.tombstones.get(app, id);
    return tombstone?.evicted === true && compareVersions(tombstone.record.version, version) === 0;
  }
}
