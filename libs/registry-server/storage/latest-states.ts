import { keyOf } from '#protocol';
import { instanceBytes, tombstoneBytes } from '../settings/memory.js';
import type { Saved } from './line-format.js';

/**
 * Tombstones, the records of removed instances, are dropped only when they exceed their limit by this factor,
 * so that many are dropped in one pass.
 */
const TOMBSTONE_SLACK = 1.1;

export interface RestoreLimits {
  /** The most memory that the registered instances of a state folder may take. */
  readonly maxBytes: number;
  /** The memory that the registry keeps for tombstones, the records of instances that were cancelled or evicted. */
  readonly maxTombstoneBytes: number;
}

/** Collects the last saved state of each instance while the lines of a state folder are read in order. */
export class LatestStates {
  /** True once the registered instances have exceeded `maxBytes`. From then on this object holds nothing. */
  hasOverflowed: boolean = false;
  private readonly registered = new SizedStates();
  private readonly tombstones = new SizedStates();

  constructor(private readonly limits: RestoreLimits) {}

  /** Yields the registered instances, and then the tombstones from the oldest to the newest. */
  *values(): Generator<Saved> {
    yield* this.registered.states.values();
    yield* this.tombstones.states.values();
  }

  add(saved: Saved): void {
    if (this.hasOverflowed) return;
    const key = keyOf(saved.record.app, saved.record.id);
    // Deleting first moves a repeated tombstone to the end, which keeps the tombstones in order of age.
    this.tombstones.delete(key);
    if (saved.record.instance) {
      this.registered.set(key, saved);
    } else {
      this.registered.delete(key);
      this.tombstones.set(key, saved);
    }
    const { maxBytes } = this.limits;
    if (this.registered.bytes > maxBytes) this.overflow();
    else if (this.registered.bytes + this.tombstones.bytes > maxBytes) this.dropOldTombstones();
  }

  private overflow(): void {
    this.hasOverflowed = true;
    this.registered.states.clear();
    this.tombstones.states.clear();
  }

  /**
   * Drops the oldest tombstones, the records of removed instances, if they take too much memory. A file keeps
   * many that the registry had long forgotten, and the registry would drop the same ones while loading them.
   */
  private dropOldTombstones(): void {
    const { maxTombstoneBytes } = this.limits;
    if (this.tombstones.bytes <= TOMBSTONE_SLACK * maxTombstoneBytes) return;
    for (const key of this.tombstones.states.keys()) {
      if (this.tombstones.bytes <= maxTombstoneBytes) return;
      this.tombstones.delete(key);
    }
  }
}

/** Saved states by key, with an estimate of the memory that they take. */
class SizedStates {
  readonly states = new Map<string, Saved>();
  bytes = 0;

  set(key: string, saved: Saved): void {
    this.bytes += bytesOf(saved) - bytesOf(this.states.get(key));
    this.states.set(key, saved);
  }

  delete(key: string): void {
    this.bytes -= bytesOf(this.states.get(key));
    this.states.delete(key);
  }
}

function bytesOf(saved: Saved | undefined): number {
  if (!saved) return 0;
  const { record } = saved;
  return record.instance ? instanceBytes(record.instance) : tombstoneBytes(record);
}
