import type { Clock } from '#common';
import type { Split } from '#protocol';
import { Feed, type Origin, type Source, type Subscribable } from './change-log.js';
import { RegistryFullError } from './registry-full.error.js';
import { note } from './record-codec.js';
import { compareStamps } from './record.js';
import type { SplitRecord } from './split-record.js';

/** The most applications with a record. At this number, a new one takes the place of the oldest cleared split. */
export const MAX_SPLITS = 5000;

export interface SplitChange {
  readonly record: SplitRecord;
  readonly previous: SplitRecord | undefined;
  readonly origin: Origin;
}

/**
 * Holds the latest split of each application, whether or not that application has instances. Records may be merged in
 * any order and any number of times, so peers, Redis and saved state all use `merge`.
 */
export class SplitTable {
  private readonly feed = new Feed<[SplitChange]>();
  /** Announces each record that is taken. A listener must be quick and must not throw. */
  readonly changes: Subscribable<[SplitChange]> = this.feed;
  private readonly records = new Map<string, SplitRecord>();

  constructor(
    private readonly clock: Clock,
    private readonly node: string,
  ) {}

  get(app: string): SplitRecord | undefined {
    return this.records.get(app);
  }

  /** Yields every record, including those of cleared splits. */
  values(): IterableIterator<SplitRecord> {
    return this.records.values();
  }

  /**
   * Sets an application's split, or clears it if `split` is `undefined`. The write beats every write that this node
   * has seen, whatever the clocks say. Throws `RegistryFullError` if there is no room.
   */
  write(app: string, split: Split | undefined, { origin, actor }: Source): void {
    const at = Math.max(this.clock.wallMs(), (this.records.get(app)?.at ?? 0) + 1);
    this.merge({ app, split, at, node: this.node, author: note(actor) }, origin);
  }

  /** Takes the record if it is later than this node's. Throws `RegistryFullError` if there is no room for it. */
  merge(record: SplitRecord, origin: Origin): void {
    const previous = this.records.get(record.app);
    if (previous && compareStamps(record, previous) <= 0) return;
    if (!previous && this.records.size >= MAX_SPLITS && !this.makeRoomFor(record)) return;
    this.records.set(record.app, record);
    this.feed.emit({ record, previous, origin });
  }

  /**
   * Drops the oldest record of a cleared split. Returns false if that is `incoming` itself, so that full nodes all keep
   * the same records and do not pass the dropped ones back and forth.
   */
  private makeRoomFor(incoming: SplitRecord): boolean {
    let oldest = incoming.split ? undefined : incoming;
    for (const record of this.records.values())
      if (!record.split && (!oldest || compareStamps(record, oldest) < 0)) oldest = record;
    if (!oldest)
      throw new RegistryFullError(`The registry holds its limit of ${MAX_SPLITS} splits. Clear one first`);
    return this.records.delete(oldest.app);
  }
}
