import type { Clock } from '#common';
import { type Instance, keyOf } from '#protocol';
import { Feed } from './change-log.js';
import { instanceBytes, tombstoneBytes } from '../settings/memory.js';
import type { InstanceRecord } from './record.js';

/**
 * How long a removed instance is remembered. This is long enough for a peer to come back from a restart or a network
 * partition. A peer that comes back later has only records whose leases have run out, and those add no instance.
 */
export const TOMBSTONE_RETENTION_MS = 30 * 60_000;
export const MAX_TOMBSTONES = 200_000;
const NEARLY_FULL = 0.9;
const MAX_PRUNED_PER_STEP = 10_000;

export interface Tombstone {
  /** The instance's last record, with `instance` removed. It is shared with other nodes unless `evicted` is true. */
  readonly record: InstanceRecord;
  /**
   * True if this node evicted the instance, and false if it was cancelled. An evicted instance is added again when
   * another node sends its record with a lease that has not run out.
   */
  readonly evicted: boolean;
  /**
   * The registration, kept only if the instance had a status override when it was evicted, so that a heartbeat can put
   * it back into the registry.
   */
  readonly overridden: Instance | undefined;
  /** The time of the removal, on the monotonic clock. */
  readonly leftAt: number;
  /**
   * True if a heartbeat arrived after the removal. For an evicted instance, the next registration then comes from the
   * same process, and keeps its status override.
   */
  outlived: boolean;
}

/**
 * Remembers the instances that were cancelled or evicted, so that an outdated record from another node cannot bring a
 * cancelled instance back. The tombstones are limited in age, in number and in total size.
 */
export class Tombstones {
  /**
   * Announces each tombstone that is dropped because of its age or for lack of room. The change log does not report
   * these.
   */
  readonly forgotten: Feed<[InstanceRecord]> = new Feed();
  private readonly byKey = new Map<string, Tombstone>();
  /**
   * An iterator that is reused to find the oldest tombstone. A new iterator would first have to skip every slot that
   * earlier deletions left empty in the map.
   */
  private oldestFirst = this.byKey.keys();
  private bytes = 0;

  constructor(
    private readonly clock: Clock,
    private readonly maxBytes: number,
  ) {}

  /** Whether the tombstones are so near their limits that adding a few more would push out the oldest. */
  get isFull(): boolean {
    return this.byKey.size >= MAX_TOMBSTONES || this.bytes > NEARLY_FULL * this.maxBytes;
  }

  get size(): number {
    return this.byKey.size;
  }

  get(app: string, id: string): Tombstone | undefined {
    return this.byKey.size === 0 ? undefined : this.byKey.get(keyOf(app, id));
  }

  ageMs(tombstone: Tombstone): number {
    return this.clock.monotonicMs() - tombstone.leftAt;
  }

  addCancelled(record: InstanceRecord, ageMs: number): void {
    const leftAt = this.clock.monotonicMs() - ageMs;
    this.add({ record, evicted: false, overridden: undefined, leftAt, outlived: false });
  }

  addEvicted(last: InstanceRecord, ageMs: number): void {
    const overridden = last.override?.value ? last.instance : undefined;
    const leftAt = this.clock.monotonicMs() - ageMs;
    this.add({
      record: { ...last, instance: undefined },
      evicted: true,
      overridden,
      leftAt,
      outlived: false,
    });
  }

  delete(app: string, id: string): void {
    if (this.byKey.size > 0) this.remove(keyOf(app, id));
  }

  values(): IterableIterator<Tombstone> {
    return this.byKey.values();
  }

  prune(): void {
    let pruned = 0;
    for (const [key, tombstone] of this.byKey) {
      if (this.ageMs(tombstone) < TOMBSTONE_RETENTION_MS || ++pruned > MAX_PRUNED_PER_STEP) break;
      this.forget(key);
    }
    this.oldestFirst = this.byKey.keys();
  }

  private add(tombstone: Tombstone): void {
    const key = keyOf(tombstone.record.app, tombstone.record.id);
    this.remove(key);
    this.byKey.set(key, tombstone);
    this.bytes += bytesOf(tombstone);
    // The newest tombstone is never dropped, so `oldestFirst` never reaches its end. A finished iterator would not see
    // later additions.
    while (this.byKey.size > MAX_TOMBSTONES || (this.bytes > this.maxBytes && this.byKey.size > 1))
      this.forget(this.oldestFirst.next().value ?? '');
  }

  private forget(key: string): void {
    const tombstone = this.remove(key);
    if (tombstone) this.forgotten.emit(tombstone.record);
  }

  private remove(key: string): Tombstone | undefined {
    const tombstone = this.byKey.get(key);
    if (!tombstone) return undefined;
    this.byKey.delete(key);
    this.bytes -= bytesOf(tombstone);
    return tombstone;
  }
}

function bytesOf({ record, overridden }: Tombstone): number {
  return tombstoneBytes(record) + (overridden ? instanceBytes(overridden) : 0);
}
