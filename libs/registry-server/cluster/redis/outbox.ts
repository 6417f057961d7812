import { keyOf } from '#protocol';
import { type Entry, silentAfterMs } from '../../registry/entry.js';
import type { RegistryCore } from '../../registry/registry-core.js';
import { keyOfEntry } from './fleet-leases.js';
import type { RedisTime } from './redis-time.js';

export const MAX_QUEUED_WRITES = 100_000;
/** Lua can pass on about 8,000 values at once. */
const BEATS_PER_PULSE = 2000;

/**
 * What this node has taken and Redis has not. It holds names, not content, so an instance waits at most once
 * however often it writes or renews.
 */
export class Outbox {
  readonly stats = { sent: 0, dropped: 0 };
  /** Called when a write is queued. */
  onWrite: () => void = () => {};
  /** Writes were dropped, which only a complete comparison makes up for. */
  overflowed: boolean = false;
  /** When each was first queued, oldest first. */
  private readonly writes = new Map<string, number>();
  private sending: [key: string, queuedAt: number][] = [];
  private readonly beats = new Map<string, Entry>();
  private renewals = 0;

  constructor(private readonly core: RegistryCore) {
    core.table.changes.subscribe(({ record, origin, cause, after }) => {
      const key = keyOf(record.app, record.id);
      if (!after) this.beats.delete(key);
      const isOwn = cause !== 'expire' && origin !== 'cluster' && origin !== 'storage';
      if (!isOwn || this.queue(key)) return;
      this.overflowed = true;
      this.stats.dropped++;
    });
    core.table.renewals.subscribe((entry) => {
      this.beats.set(keyOfEntry(entry), entry);
      this.renewals++;
    });
  }

  get queuedWrites(): number {
    return this.writes.size + this.sending.length;
  }

  get queuedBeats(): number {
    return this.beats.size;
  }

  /** On the monotonic clock; `Infinity` when no write waits. */
  get oldestWriteAt(): number {
    return this.sending[0]?.[1] ?? this.writes.values().next().value ?? Infinity;
  }

  /** False when there is no room. */
  queue(key: string): boolean {
    if (this.writes.has(key)) return true;
    if (this.writes.size >= MAX_QUEUED_WRITES) return false;
    this.writes.set(key, this.core.clock.monotonicMs());
    this.onWrite();
    return true;
  }

  /** Hands the oldest writes to `send`. Those of a call that fails are left to the next comparison. */
  async sendWrites(limit: number, send: (keys: string[]) => Promise<void>): Promise<void> {
    const batch: typeof this.sending = [];
    for (const write of this.writes) {
      this.writes.delete(write[0]);
      if (batch.push(write) === limit) break;
    }
    this.sending = batch;
    await send(batch.map(([key]) => key));
    this.stats.sent += batch.length;
    this.sending = [];
  }

  /** Hands heartbeats to `send`, and keeps them if it fails. `isAll` says that none is left behind. */
  async sendBeats<Result>(
    time: RedisTime,
    send: (beats: (string | number)[], renewals: number, isAll: boolean) => Promise<Result>,
  ): Promise<Result> {
    const batch: [string, Entry][] = [];
    const beats: (string | number)[] = [];
    for (const [key, entry] of this.beats) {
      this.beats.delete(key);
      beats.push(time.fromLocal(entry.heardAt + silentAfterMs(entry.listed)), key);
      if (batch.push([key, entry]) === BEATS_PER_PULSE) break;
    }
    const { renewals } = this;
    this.renewals = 0;
    try {
      return await send(beats, renewals, this.beats.size === 0);
    } catch (error) {
      for (const [key, entry] of batch)
        if (this.core.table.get(entry.record.app, entry.record.id) === entry) this.beats.set(key, entry);
      throw error;
    }
  }
}
