import { keyOf } from '#protocol';
import { instanceBytes, tombstoneBytes } from '../settings/memory.js';
import type { Saved } from './line-format.js';

/** Making room for many at once keeps sorting rare. */
const KEPT_AFTER_TRIM = 0.9;

/**
 * The last state of each id in the lines read so far. Beyond `maxBytes`, the largest are left out. The limit is then
 * `maxTrimmedBytes`, since a state that is no longer whole is not worth the risk of a nearly full heap.
 */
export class LatestStates {
  isWhole: boolean = true;
  private readonly states = new Map<string, Saved>();
  private bytes = 0;

  constructor(
    private maxBytes: number,
    private readonly maxTrimmedBytes: number,
    private readonly now: number,
  ) {}

  values(): Iterable<Saved> {
    return this.states.values();
  }

  add(saved: Saved): void {
    const key = keyOf(saved.record.app, saved.record.id);
    this.set(key, saved);
    if (this.bytes > this.maxBytes) this.trim();
  }

  private set(key: string, saved: Saved | undefined): void {
    this.bytes += bytesOf(saved) - bytesOf(this.states.get(key));
    // Tombstones are forgotten oldest first, so they must come back in the order in which they left.
    if (!saved || saved.leftAt !== undefined) this.states.delete(key);
    if (saved) this.states.set(key, saved);
  }

  private trim(): void {
    this.isWhole = false;
    this.maxBytes = this.maxTrimmedBytes;
    const sized = Array.from(this.states, ([key, saved]) => ({ key, saved, bytes: bytesOf(saved) }));
    for (const { key, saved } of sized.sort((a, b) => b.bytes - a.bytes)) {
      if (this.bytes <= KEPT_AFTER_TRIM * this.maxBytes) return;
      // As an eviction, so that a drained instance still has its override when it comes back.
      const record = { ...saved.record, instance: undefined };
      const isOverridden = saved.record.instance && record.override?.value;
      this.set(key, isOverridden ? { record, leftAt: this.now, evicted: true } : undefined);
    }
  }
}

function bytesOf(saved: Saved | undefined): number {
  if (!saved) return 0;
  const { record } = saved;
  return record.instance ? instanceBytes(record.instance) : tombstoneBytes(record);
}
