import { keyOf } from '#protocol';
import { type Entry, silentAfterMs, type StreamState } from '../../registry/entry.js';
import { MAX_REPORTS_PER_SECOND } from '../../registry/failure-reports.js';
import type { RegistryCore } from '../../registry/registry-core.js';
import { keyOfEntry } from './shared-leases.js';
import type { RedisTime } from './store.js';

export const MAX_QUEUED_WRITES = 100_000;
/** Lua can pass on about 8,000 values at once. */
const HEARTBEATS_PER_SYNC = 2000;
const CLAIMS_PER_SYNC = 2000;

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
  private readonly heartbeats = new Map<string, Entry>();
  private renewals = 0;
  private readonly reports: string[] = [];
  /** The state of this node's stream with each instance. */
  private readonly claims = new Map<string, StreamState>();

  constructor(private readonly core: RegistryCore) {
    core.table.changes.subscribe(({ record, origin, cause, after }) => {
      const key = keyOf(record.app, record.id);
      if (!after) for (const waiting of [this.heartbeats, this.claims]) waiting.delete(key);
      const isOwn = cause !== 'expire' && origin !== 'cluster' && origin !== 'storage';
      if (!isOwn || this.queue(key)) return;
      this.overflowed = true;
      this.stats.dropped++;
    });
    core.table.renewals.subscribe((entry) => {
      this.heartbeats.set(keyOfEntry(entry), entry);
      this.renewals++;
    });
    core.holders.claims.subscribe((entry) => {
      if (entry.stream?.node === core.nodeId) this.claims.set(keyOfEntry(entry), entry.stream.state);
    });
    core.reports.accepted.subscribe((entry, origin) => {
      if (origin === 'local' && this.reports.length < MAX_REPORTS_PER_SECOND)
        this.reports.push(keyOfEntry(entry));
    });
  }

  get queuedWrites(): number {
    return this.writes.size + this.sending.length;
  }

  get queuedHeartbeats(): number {
    return this.heartbeats.size;
  }

  get queuedClaims(): number {
    return this.claims.size;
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

  /** Callers' failure reports since the last call. They are sent once, since a caller repeats its own. */
  takeReports(): string[] {
    return this.reports.splice(0);
  }

  /** Hands the oldest claims to streams to `send`, and keeps them if it fails. */
  async sendClaims<Result>(send: (claims: string[]) => Promise<Result>): Promise<Result> {
    const batch: [string, StreamState][] = [];
    for (const claim of this.claims) {
      this.claims.delete(claim[0]);
      if (batch.push(claim) === CLAIMS_PER_SYNC) break;
    }
    try {
      return await send(batch.flat());
    } catch (error) {
      for (const [key, state] of batch) if (!this.claims.has(key)) this.claims.set(key, state);
      throw error;
    }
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
  async sendHeartbeats<Result>(
    time: RedisTime,
    send: (heartbeats: (string | number)[], renewals: number, isAll: boolean) => Promise<Result>,
  ): Promise<Result> {
    const batch: [string, Entry][] = [];
    const heartbeats: (string | number)[] = [];
    for (const [key, entry] of this.heartbeats) {
      this.heartbeats.delete(key);
      heartbeats.push(time.fromLocal(entry.heardAt + silentAfterMs(entry.listed)), key);
      if (batch.push([key, entry]) === HEARTBEATS_PER_SYNC) break;
    }
    const { renewals } = this;
    this.renewals = 0;
    try {
      return await send(heartbeats, renewals, this.heartbeats.size === 0);
    } catch (error) {
      for (const [key, entry] of batch)
        if (this.core.table.get(entry.record.app, entry.record.id) === entry) this.heartbeats.set(key, entry);
      throw error;
    }
  }
}
