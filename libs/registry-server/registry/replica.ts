import { Feed, type Origin, type Source } from './change-log.js';
import { TOMBSTONE_RETENTION_MS, type Tombstones } from './tombstones.js';
import { type Entry, lifetimeMs } from './entry.js';
import type { InstanceTable, LeaseEffect } from './instance-table.js';
import type { Leases } from './leases.js';
import { ANY_PEER } from './node-contacts.js';
import type { RecordWriter } from './record-writer.js';
import { compareVersions, type InstanceRecord, isLive, type LiveRecord, mergeRecords } from './record.js';
import { isSuspected } from './status-rules.js';

/**
 * Two nodes' ages for the same heartbeat differ by the time that a message takes between them, which stays well below
 * this. Ages that differ by more belong to different heartbeats.
 */
const SAME_HEARTBEAT_MS = 1000;

export interface SharedRecord {
  readonly record: InstanceRecord;
  /**
   * The time since the instance was last heard from, or for a tombstone the time since the cancellation. An age is sent
   * in place of a time because it means the same on nodes whose clocks differ. It is `Infinity` for an instance that
   * was loaded from disk and has not been heard from. For an instance that is suspected of having crashed, it is the
   * age of the last heartbeat that was known when the suspicion was recorded.
   */
  readonly ageMs: number;
}

/**
 * Treats this node's registry as one copy among several: it gives records to other nodes, and merges records from them
 * and from saved state. Records may be merged in any order and any number of times. Merging throws only
 * `RegistryFullError`. A tombstone is the record of an instance that has been removed.
 */
export class Replica {
  /**
   * Announces each record whose crash suspicion this node lifted while merging it. The new record must be sent to
   * every other node, including the node that sent the suspicion.
   */
  readonly refutations: Feed<[InstanceRecord]> = new Feed();

  constructor(
    private readonly table: InstanceTable,
    private readonly leases: Leases,
    private readonly tombstones: Tombstones,
    private readonly writer: RecordWriter,
  ) {}

  /**
   * Returns the record of a registered instance, or the tombstone of a cancelled one. Returns `undefined` for an
   * evicted instance, because another node may know of a later heartbeat.
   */
  share(app: string, id: string): SharedRecord | undefined {
    const entry = this.table.get(app, id);
    if (entry) return { record: entry.record, ageMs: this.ageOf(entry) };
    const tombstone = this.tombstones.get(app, id);
    if (!tombstone || tombstone.evicted) return undefined;
    return { record: tombstone.record, ageMs: this.tombstones.ageMs(tombstone) };
  }

  /**
   * Yields the record of every registered instance, and then the tombstone of every cancelled one. The caller may
   * pause between items while writes go on.
   */
  *shareAll(): Generator<SharedRecord> {
    for (const entry of this.table.entries()) yield { record: entry.record, ageMs: this.ageOf(entry) };
    for (const tombstone of this.tombstones.values()) {
      if (!tombstone.evicted) yield { record: tombstone.record, ageMs: this.tombstones.ageMs(tombstone) };
    }
  }

  /**
   * Merges another node's record. A record whose lease has already run out can update a registered instance, but never
   * adds one.
   */
  merge({ record, ageMs }: SharedRecord, origin: Origin = 'cluster', heardBy?: string): void {
    const listed = this.table.get(record.app, record.id) !== undefined;
    if (!listed && ageMs > (isLive(record) ? lifetimeMs(record.instance) : TOMBSTONE_RETENTION_MS)) return;
    this.take(record, ageMs, isLive(record) ? ageMs : Infinity, { origin, heardBy });
  }

  /**
   * Merges a record from saved state, from a peer's copy or from Redis. Unlike `merge`, it adds the instance however
   * long ago that was last heard from. An instance that the record adds or changes gets a full lease.
   */
  restore(shared: SharedRecord, origin: Origin): void {
    const { record, ageMs } = shared;
    if (!isLive(record)) return this.merge(shared, origin);
    this.take(record, ageMs, 'grace', { origin });
    const entry = this.table.get(record.app, record.id);
    if (entry && ageMs < Infinity) this.leases.renew(entry, ageMs, ANY_PEER);
  }

  /**
   * Records a heartbeat that the node `heardBy` received `ageMs` ago. Returns false if the instance is not registered
   * here.
   */
  renew(app: string, id: string, ageMs: number, heardBy?: string): boolean {
    const entry = this.table.get(app, id);
    if (entry && this.leases.renew(entry, ageMs, heardBy)) this.table.renewals.emit(entry, 'cluster');
    return entry !== undefined;
  }

  /**
   * Removes an instance as if its lease had expired. Other nodes are not told, and a record of the instance from any of
   * them can add it again.
   */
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
      if (lease !== 'grace' && lease < Infinity) this.leases.renew(entry, lease, source.heardBy);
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
   * Returns true if the merged record suspects the instance of having crashed, although one of the two nodes knows of
   * a later heartbeat than the suspecting node did. That happens after a network partition. The suspicion is then
   * lifted during the merge, so that this node does not list a live instance as `DOWN` even for a moment.
   */
  private isRefuted(
    merged: InstanceRecord,
    ours: InstanceRecord,
    entry: Entry | undefined,
    theirs: SharedRecord,
  ): boolean {
    if (!isLive(merged) || !isSuspected(merged)) return false;
    // Neither record is suspected by itself, because a registration had cancelled the suspicion. The merge can pair
    // that old suspicion with a registration from a node whose clock is behind, which must not bring it back into
    // force.
    if (!isSuspected(ours) && !isSuspected(theirs.record)) return true;
    const ourAgeMs = entry ? this.ageOf(entry) : Infinity;
    const theirAgeMs = isLive(theirs.record) ? theirs.ageMs : Infinity;
    return merged.suspicion === ours.suspicion
      ? !isSuspected(theirs.record) && theirAgeMs + SAME_HEARTBEAT_MS < ourAgeMs
      : !isSuspected(ours) && ourAgeMs + SAME_HEARTBEAT_MS < theirAgeMs;
  }

  /**
   * Applies only the override and the suspicion of a record that is too large for this node. An operator's override
   * must take effect even on a node that has no room for the new registration.
   */
  private takeMarks(ours: LiveRecord, { override, suspicion }: InstanceRecord, origin: Origin): void {
    if (override !== ours.override || suspicion !== ours.suspicion)
      this.table.put({ ...ours, override, suspicion }, Infinity, 'merge', { origin });
  }

  /**
   * Returns the record to merge `theirs` with when the instance is not registered here. If this node evicted the
   * instance and `theirs` is not a cancellation, only the override is kept from before, so that `theirs` adds the
   * instance again.
   */
  private tombstoneOf(theirs: InstanceRecord): InstanceRecord | undefined {
    const tombstone = this.tombstones.get(theirs.app, theirs.id);
    if (!tombstone?.evicted || !isLive(theirs)) return tombstone?.record;
    return { ...theirs, override: tombstone.record.override };
  }

  /**
   * Returns true if the record has the version that this node evicted. The merge of an older cancellation with this
   * node's eviction gives such a record, and it must not be stored as if that newer version had been cancelled.
   */
  private isEvictedVersion({ app, id, version }: InstanceRecord): boolean {
    const tombstone = this.tombstones.get(app, id);
    return tombstone?.evicted === true && compareVersions(tombstone.record.version, version) === 0;
  }
}
