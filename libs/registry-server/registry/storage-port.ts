import type { InstanceRecord } from './record.js';
import type { Replica, SharedRecord } from './replica.js';
import type { SplitTable } from './split-table.js';
import type { Tombstone, Tombstones } from './tombstones.js';

/**
 * What saving the registry to disk needs besides `RegistryView`: the tombstones, which are the records of instances
 * that were recently cancelled or evicted, the splits, and a way to put saved records back.
 */
export class StoragePort {
  constructor(
    private readonly replica: Replica,
    private readonly removed: Tombstones,
    readonly splits: SplitTable,
  ) {}

  get tombstoneCount(): number {
    return this.removed.size;
  }

  /** Returns the tombstones, oldest first. The caller may pause between them while writes go on. */
  tombstones(): IterableIterator<Readonly<Tombstone>> {
    return this.removed.values();
  }

  /** Returns the time since the instance was cancelled or evicted. */
  tombstoneAgeMs(tombstone: Readonly<Tombstone>): number {
    return this.removed.ageMs(tombstone);
  }

  /**
   * Puts back a registered instance with a full lease, or the tombstone of a cancelled one. May throw
   * `RegistryFullError`.
   */
  restore(saved: SharedRecord): void {
    this.replica.restore(saved, 'storage');
  }

  /** Puts back the tombstone of an instance that this node evicted `ageMs` ago. */
  restoreEvicted(record: InstanceRecord, ageMs: number): void {
    this.removed.addEvicted(record, ageMs);
  }
}
