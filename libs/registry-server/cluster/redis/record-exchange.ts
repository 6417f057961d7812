import { type Log, messageOf, Slicer } from '#common';
import { InvalidDocumentError, keyOf, nameOf, printable } from '#protocol';
import type { Origin } from '../../registry/change-log.js';
import { type Entry, lifetimeMs, silentAfterMs } from '../../registry/entry.js';
import { RegistryFullError } from '../../registry/instance-table.js';
import { encodeRecord, recordFromJson } from '../../registry/record-codec.js';
import { type InstanceRecord, isLive } from '../../registry/record.js';
import type { RegistryCore } from '../../registry/registry-core.js';
import type { SharedRecord } from '../../registry/replica.js';
import { isSuspected } from '../../registry/status-rules.js';
import { TOMBSTONE_RETENTION_MS } from '../../registry/tombstones.js';
import { HEAP_BYTES } from '../../settings/memory.js';
import type { Outbox } from './outbox.js';
import type { SharedLeases } from './shared-leases.js';
import type { Notice, Store, Write } from './store.js';

/**
 * The three stamps of a record, which say all that a merge needs, and then its term: how long after a heartbeat
 * the instance counts as silent, or 0 for a tombstone. Records with the same head are the same.
 */
export function headOf({ version, override, suspicion, instance }: InstanceRecord): string {
  const marks = [override, suspicion].flatMap((mark) => [mark?.at ?? -1, mark?.node ?? '']);
  const term = instance ? silentAfterMs(instance) : 0;
  return JSON.stringify([version.rank, version.at, version.node, ...marks, term]);
}

export const RECORDS_PER_CALL = 250;
/** An answer must fit the heap even if every record in it is as large as they come. */
const RECORDS_PER_FETCH = Math.min(RECORDS_PER_CALL, Math.ceil(HEAP_BYTES / (4 << 20)));
const CHARS_PER_CALL = 1 << 20;
/** Redis evicts no sooner than a lifetime after the last heartbeat, but this node's idea of that time is not exact. */
const EVICTION_MARGIN_MS = 250;

/** Moves records between this node and Redis. Redis only compares them; merging is done here, as with peers. */
export class RecordExchange {
  /** Set while comparing what comes from a saved file, or from before a long absence. */
  doubtsOldOverrides: boolean = false;
  private hasWarned = false;

  constructor(
    private readonly core: RegistryCore,
    private readonly store: Store,
    private readonly outbox: Outbox,
    private readonly leases: SharedLeases,
    private readonly log: Log,
  ) {}

  /** An instance that is known only from a saved file is never sent: it may have been cancelled long ago. */
  async send(keys: readonly string[]): Promise<void> {
    let writes: Write[] = [];
    let chars = 0;
    for (const [index, key] of keys.entries()) {
      const own = this.own(key);
      if (own && own.ageMs < Infinity) {
        const text = encodeRecord(own.record);
        const at = this.store.time.fromLocal(this.core.clock.monotonicMs() - own.ageMs);
        writes.push([key, headOf(own.record), at, text]);
        chars += text.length;
      }
      if (writes.length === 0 || (chars < CHARS_PER_CALL && index < keys.length - 1)) continue;
      await this.fetch(await this.store.write(writes));
      [writes, chars] = [[], 0];
    }
  }

  /** Brings the named records up to date, reading only those that differ. */
  async follow(notices: readonly Notice[]): Promise<void> {
    const differing = new Set<string>();
    const evicted = new Set<string>();
    for (const [key, head, at] of notices) {
      const own = this.own(key);
      if (head === '') evicted.add(key);
      if (own ? headOf(own.record) !== head : head !== '') differing.add(key);
      else this.noteLease(key, at);
    }
    for (const key of await this.fetch([...differing])) {
      const entry = evicted.has(key) ? this.entry(key) : undefined;
      if (!entry) continue;
      if (this.isRenewing(entry)) this.outbox.queue(key);
      else this.core.evictor.evict(entry, { origin: 'cluster' });
    }
  }

  /** Compares everything, both ways. An instance that Redis lacks is sent to it, unless it may be evicted. */
  async compare(mayBeEvicted: (entry: Entry) => boolean): Promise<void> {
    const stored = new Set<string>();
    for await (const notices of this.store.scan()) {
      for (const [key] of notices) stored.add(key);
      await this.follow(notices);
    }
    let page: string[] = [];
    let seen = 0;
    const slicer = new Slicer(this.core.clock);
    for (const { record } of this.core.replica.shareAll()) {
      const key = keyOf(record.app, record.id);
      if (!stored.has(key)) page.push(key);
      if (page.length < RECORDS_PER_CALL && ++seen % (20 * RECORDS_PER_CALL) > 0) continue;
      await this.restore(page, mayBeEvicted);
      page = [];
      await slicer.turn();
    }
    await this.restore(page, mayBeEvicted);
  }

  entry(key: string): Entry | undefined {
    const { app, id } = nameOf(key);
    return this.core.table.get(app, id);
  }

  /** Whether this node knows of a heartbeat that keeps the lease alive. */
  isRenewing(entry: Entry): boolean {
    return this.core.leases.ageMs(entry) < lifetimeMs(entry.listed) - EVICTION_MARGIN_MS;
  }

  private async restore(keys: string[], mayBeEvicted: (entry: Entry) => boolean): Promise<void> {
    const doubtful = keys.filter((key) => {
      const entry = this.entry(key);
      return entry && mayBeEvicted(entry);
    });
    for (const key of await this.fetch(doubtful)) {
      const entry = this.entry(key);
      if (entry && !this.isRenewing(entry)) dropUnknown(this.core, entry, 'cluster');
    }
    await this.send(keys);
  }

  /** Returns the keys that Redis does not have. */
  private async fetch(keys: string[]): Promise<string[]> {
    const absent: string[] = [];
    for (let start = 0; start < keys.length; start += RECORDS_PER_FETCH) {
      const page = keys.slice(start, start + RECORDS_PER_FETCH);
      (await this.store.fetch(page)).forEach((found, index) => {
        if (found) this.takeOrSkip(page[index]!, ...found);
        else absent.push(page[index]!);
      });
    }
    return absent;
  }

  private takeOrSkip(key: string, text: string, at: number): void {
    try {
      this.take(key, recordFromJson(JSON.parse(text)), at);
    } catch (error) {
      const isDamaged = error instanceof InvalidDocumentError || error instanceof SyntaxError;
      if (!isDamaged && !(error instanceof RegistryFullError)) throw error;
      if (!this.hasWarned)
        this.log.warn(printable(`Skipped ${key} in Redis, and maybe more: ${messageOf(error)}`));
      this.hasWarned = true;
    }
  }

  private take(key: string, record: InstanceRecord, at: number): void {
    const { replica, contacts, clock } = this.core;
    // The node that made a suspicion cannot have known what this one heard while they were out of touch.
    const sharedUpTo = isSuspected(record) ? contacts.inTouchUntil(record.suspicion!.node) : Infinity;
    const ageMs = Math.max(0, clock.monotonicMs() - Math.min(sharedUpTo, this.store.time.toLocal(at)));
    const entry = this.doubtsOldOverrides && !record.override ? this.entry(key) : undefined;
    if (entry && hasOldOverride(this.core, entry)) dropUnknown(this.core, entry, 'storage');
    // Whatever Redis lists is listed here, however old its lease: only the eviction leader evicts.
    replica.restore(
      { record, ageMs: isLive(record) ? ageMs : Math.min(ageMs, TOMBSTONE_RETENTION_MS) },
      'cluster',
    );
    if (isLive(record)) this.noteLease(key, at);
    const merged = this.own(key);
    if (merged && headOf(merged.record) !== headOf(record)) this.outbox.queue(key);
  }

  private noteLease(key: string, at: number): void {
    const entry = this.entry(key);
    if (entry) this.leases.heard(entry, this.store.time.toLocal(at));
  }

  private own(key: string): SharedRecord | undefined {
    const { app, id } = nameOf(key);
    return this.core.replica.share(app, id);
  }
}

/** Whether the override is so old that it may have ended with a cancel that nobody remembers. */
export function hasOldOverride({ clock }: RegistryCore, { record }: Entry): boolean {
  return record.override !== undefined && clock.wallMs() - record.override.at >= TOMBSTONE_RETENTION_MS;
}

/** Drops what the cluster does not know. An eviction alone would keep an old override for the id's next owner. */
export function dropUnknown(core: RegistryCore, entry: Entry, origin: Origin): void {
  const { app, id } = entry.record;
  core.replica.evict(app, id, origin);
  if (hasOldOverride(core, entry)) core.tombstones.delete(app, id);
}
