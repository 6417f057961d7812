import type { Clock } from '#common';
import { type Instance, keyOf } from '#protocol';
import { Feed } from './change-log.js';
import { instanceBytes, tombstoneBytes } from '../settings/memory.js';
import type { InstanceRecord } from './record.js';

/** Long enough for a peer to come back from a restart or a cut. After it, the lease of a stale copy has run out. */
export const TOMBSTONE_RETENTION_MS = 30 * 60_000;
export const MAX_TOMBSTONES = 200_000;
const NEARLY_FULL = 0.9;
const MAX_PRUNED_PER_STEP = 10_000;

export interface Tombstone {
  /** Has no instance. Other nodes are given it unless it is `evicted`. */
  readonly record: InstanceRecord;
  /** This node's own eviction, which a later sign of life on any node undoes. */
  readonly evicted: boolean;
  /** The instance, if it was evicted with an override. */
  readonly overridden: Instance | undefined;
  /** On the monotonic clock. */
  readonly leftAt: number;
  /** A heartbeat came after the eviction, so the next registration is the same process and keeps its override. */
  outlived: boolean;
}

/** What is remembered of ids that left, bounded in time, count and size, so that an old copy cannot bring them back. */
export class Tombstones {
  /** Those that went for their age or for lack of room, which is no change to the registry. */
  readonly forgotten: Feed<[InstanceRecord]> = new Feed();
  private readonly byKey = new Map<string, Tombstone>();
  /** Kept between uses: a fresh iterator would walk over every slot that earlier deletions left empty. */
  private oldestFirst = this.byKey.keys();
  private bytes = 0;

  constructor(
    private readonly clock: Clock,
    private readonly maxBytes: number,
  ) {}

  /** Whether a few more would push older ones out. */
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
    // The newest stays, so that the iterator never reaches its end.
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
