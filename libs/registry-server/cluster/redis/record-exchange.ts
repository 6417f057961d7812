import { type Log, messageOf, Slicer } from '#common';
import { InvalidDocumentError, keyOf, nameOf, printable } from '#protocol';
import type { Origin } from '../../registry/change-log.js';
import { type Entry, lifetimeMs, silentAfterMs } from '../../registry/entry.js';
import { RegistryFullError } from '../../registry/registry-full.error.js';
import { encodeRecord, recordFromJson } from '../../registry/record-codec.js';
import { type InstanceRecord, isLive } from '../../registry/record.js';
import type { SharedRecord } from '../../registry/replica.js';
import type { RedisPort } from '../../registry/replication-port.js';
import { isSuspected } from '../../registry/status-rules.js';
import { TOMBSTONE_RETENTION_MS } from '../../registry/tombstones.js';
import { HEAP_BYTES } from '../../settings/memory.js';
import type { Outbox } from './outbox.js';
import type { SharedLeases } from './shared-leases.js';
import type { RecordSummary, Store, Write } from './store.js';

/**
 * Returns the head of a record: a JSON array by which Redis and the nodes compare two copies without reading them.
 * Every write gets a new stamp, so two records with the same head are the same record. The array holds:
 *
 * - the registration's rank, time and writing node;
 * - the time and node of the status override, and then of the crash suspicion, or -1 and '' where there is none;
 * - the term, which is how long after a heartbeat the instance counts as silent, or 0 if the instance was cancelled.
 */
export function headOf({ version, override, suspicion, instance }: InstanceRecord): string {
  const marks = [override, suspicion].flatMap((mark) => [mark?.at ?? -1, mark?.node ?? '']);
  const term = instance ? silentAfterMs(instance) : 0;
  return JSON.stringify([version.rank, version.at, version.node, ...marks, term]);
}

export const RECORDS_PER_CALL = 250;
/** A node with a small heap fetches fewer records at once, so that the answer fits even if each record takes 4 MiB. */
const RECORDS_PER_FETCH = Math.min(RECORDS_PER_CALL, Math.ceil(HEAP_BYTES / (4 << 20)));
const CHARS_PER_CALL = 1 << 20;
/** While it walks through the whole registry, a node lets other work run at least once in this many records. */
const RECORDS_PER_SLICE = 20 * RECORDS_PER_CALL;
/**
 * A lease that is this close to its end counts as expired when Redis has evicted the instance. Times converted from
 * Redis's clock are not exact, and without a margin this node could write a rightly evicted instance back.
 */
const EVICTION_MARGIN_MS = 250;

/**
 * Sends this node's records to Redis, and applies Redis's records to this node. Redis never merges two copies of a
 * record: it refuses a write that lacks something, and this class then fetches Redis's copy, merges and writes again.
 */
export class RecordExchange {
  /**
   * Set this while comparing records that come from a saved file, or that this node held through a long disconnection.
   * An old status override that Redis's copy of the record lacks is then dropped, instead of being written to Redis.
   */
  dropsOldOverrides: boolean = false;
  private hasWarned = false;

  constructor(
    private readonly registry: RedisPort,
    private readonly store: Store,
    private readonly outbox: Outbox,
    private readonly leases: SharedLeases,
    private readonly log: Log,
  ) {}

  /**
   * Writes this node's records with these keys to Redis. An instance that was restored from a saved file and has not
   * been heard from since is skipped, because it may have been cancelled long ago.
   */
  async send(keys: readonly string[]): Promise<void> {
    let writes: Write[] = [];
    let chars = 0;
    for (const [index, key] of keys.entries()) {
      const own = this.own(key);
      if (own && own.ageMs < Infinity) {
        const text = encodeRecord(own.record);
        const at = this.store.time.fromLocal(this.registry.clock.monotonicMs() - own.ageMs);
        writes.push([key, headOf(own.record), at, text]);
        chars += text.length;
      }
      if (writes.length === 0 || (chars < CHARS_PER_CALL && index < keys.length - 1)) continue;
      const refused = await this.store.write(writes);
      await this.fetch(refused);
      writes = [];
      chars = 0;
    }
  }

  /** Brings this node up to date with the summarised records. Only those that differ from its own are fetched. */
  async follow(summaries: readonly RecordSummary[]): Promise<void> {
    const differing = new Set<string>();
    const evicted = new Set<string>();
    for (const [key, head, at] of summaries) {
      const own = this.own(key);
      if (head === '') evicted.add(key);
      if (own ? headOf(own.record) !== head : head !== '') differing.add(key);
      else this.noteLease(key, at);
    }
    for (const key of await this.fetch([...differing])) {
      const entry = evicted.has(key) ? this.entry(key) : undefined;
      if (!entry) continue;
      if (this.isRenewing(entry)) this.outbox.queue(key);
      else this.registry.evictExpired(entry, 'cluster');
    }
  }

  /**
   * Applies every record in Redis to this node, and then writes to Redis the records that only this node has, except
   * those of instances that have never been heard from. An instance that Redis lacks is removed from this node instead
   * if it has no recent heartbeat and `mayHaveBeenEvicted` is true for it.
   */
  async compare(mayHaveBeenEvicted: (entry: Entry) => boolean): Promise<void> {
    const stored = new Set<string>();
    for await (const summaries of this.store.scan()) {
      for (const [key] of summaries) stored.add(key);
      await this.follow(summaries);
    }
    let missing: string[] = [];
    let seen = 0;
    const slicer = new Slicer(this.registry.clock);
    for (const { record } of this.registry.shareAll()) {
      const key = keyOf(record.app, record.id);
      if (!stored.has(key)) missing.push(key);
      seen++;
      if (missing.length < RECORDS_PER_CALL && seen % RECORDS_PER_SLICE > 0) continue;
      await this.sendMissing(missing, mayHaveBeenEvicted);
      missing = [];
      await slicer.turn();
    }
    await this.sendMissing(missing, mayHaveBeenEvicted);
  }

  entry(key: string): Entry | undefined {
    const { app, id } = nameOf(key);
    return this.registry.get(app, id);
  }

  /** Whether this node knows of a heartbeat that is recent enough to keep the instance's lease alive. */
  isRenewing(entry: Entry): boolean {
    return this.registry.leaseAgeMs(entry) < lifetimeMs(entry.listed) - EVICTION_MARGIN_MS;
  }

  private async sendMissing(keys: string[], mayHaveBeenEvicted: (entry: Entry) => boolean): Promise<void> {
    const doubtful = keys.filter((key) => {
      const entry = this.entry(key);
      return entry && mayHaveBeenEvicted(entry);
    });
    for (const key of await this.fetch(doubtful)) {
      const entry = this.entry(key);
      if (entry && !this.isRenewing(entry)) dropUnknown(this.registry, entry, 'cluster');
    }
    await this.send(keys);
  }

  /** Merges Redis's records with these keys into this node. Returns the keys for which Redis has no record. */
  private async fetch(keys: string[]): Promise<string[]> {
    const absent: string[] = [];
    for (let start = 0; start < keys.length; start += RECORDS_PER_FETCH) {
      const page = keys.slice(start, start + RECORDS_PER_FETCH);
      const answers = await this.store.fetch(page);
      answers.forEach((found, index) => {
        if (found) this.mergeOrSkip(page[index]!, ...found);
        else absent.push(page[index]!);
      });
    }
    return absent;
  }

  private mergeOrSkip(key: string, text: string, at: number): void {
    try {
      this.merge(key, recordFromJson(JSON.parse(text)), at);
    } catch (error) {
      const isDamaged = error instanceof InvalidDocumentError || error instanceof SyntaxError;
      if (!isDamaged && !(error instanceof RegistryFullError)) throw error;
      if (!this.hasWarned)
        this.log.warn(printable(`Skipped ${key} in Redis, and maybe more: ${messageOf(error)}`));
      this.hasWarned = true;
    }
  }

  private merge(key: string, record: InstanceRecord, at: number): void {
    const { registry } = this;
    // The node that suspected the instance of a crash cannot have known of heartbeats that this node received while the
    // two were out of contact. The record is dated no later than that contact, so that such a heartbeat lifts the
    // suspicion.
    const sharedUpTo = isSuspected(record) ? registry.inTouchUntil(record.suspicion!.node) : Infinity;
    const heardAt = Math.min(sharedUpTo, this.store.time.toLocal(at));
    const ageMs = Math.max(0, registry.clock.monotonicMs() - heardAt);
    const entry = this.dropsOldOverrides && !record.override ? this.entry(key) : undefined;
    if (entry && hasOldOverride(registry, entry)) dropUnknown(registry, entry, 'storage');
    // `restore` adds the instance however old its last heartbeat is, because only the one node that is chosen to evict
    // may expire it.
    registry.restore(
      { record, ageMs: isLive(record) ? ageMs : Math.min(ageMs, TOMBSTONE_RETENTION_MS) },
      'cluster',
    );
    if (isLive(record)) this.noteLease(key, at);
    const merged = this.own(key);
    if (!merged) return;
    // A node of an earlier release drops the override's author when it writes the record, so this node puts it back.
    const lacksAuthor = merged.record.override?.by !== record.override?.by;
    if (lacksAuthor || headOf(merged.record) !== headOf(record)) this.outbox.queue(key);
  }

  private noteLease(key: string, at: number): void {
    const entry = this.entry(key);
    if (entry) this.leases.noteHeartbeat(entry, this.store.time.toLocal(at));
  }

  private own(key: string): SharedRecord | undefined {
    const { app, id } = nameOf(key);
    return this.registry.share(app, id);
  }
}

/**
 * Whether the instance's status override is older than the time for which cancellations are remembered. A cancellation
 * ends an override, so such an override may have ended without any trace being left.
 */
function hasOldOverride({ clock }: RedisPort, { record }: Entry): boolean {
  return record.override !== undefined && clock.wallMs() - record.override.at >= TOMBSTONE_RETENTION_MS;
}

/**
 * Removes from this node an instance that the rest of the cluster does not know. An old status override is forgotten
 * too, because a plain eviction would keep it and apply it to the next instance that registers under the same id.
 */
export function dropUnknown(registry: RedisPort, entry: Entry, origin: Origin): void {
  const { app, id } = entry.record;
  registry.evict(app, id, origin);
  if (hasOldOverride(registry, entry)) registry.forgetTombstone(app, id);
}
