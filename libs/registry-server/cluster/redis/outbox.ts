import { keyOf } from '#protocol';
import { type Entry, silentAfterMs, type StreamState } from '../../registry/entry.js';
import { MAX_REPORTS_PER_SECOND } from '../../registry/failure-reports.js';
import type { RedisPort } from '../../registry/replication-port.js';
import type { RedisTime } from './redis-time.js';
import { keyOfEntry } from './shared-leases.js';
import { type Lease, SPLIT_KEY_PREFIX, type StreamClaim } from './store.js';

export const MAX_QUEUED_WRITES = 100_000;
/** Each heartbeat becomes two arguments of one Redis command, and Lua can pass only about 8,000 arguments at once. */
const HEARTBEATS_PER_SYNC = 2000;
const CLAIMS_PER_SYNC = 2000;

/**
 * Queues what happened on this node and has yet to be sent to Redis: writes, heartbeats, callers' failure reports and
 * the state of watch streams. Writes and heartbeats are queued by instance and their content is read when they are
 * sent, so an instance takes one place in each queue however often it changes or renews.
 */
export class Outbox {
  readonly stats = { sent: 0, dropped: 0 };
  /** Called when a write is queued. */
  onWrite: () => void = () => {};
  /**
   * True when writes were dropped because the queue was full. The node must then compare all its records with Redis.
   */
  overflowed: boolean = false;
  /** The keys of the instances and splits with an unsent write, oldest first, each with the time it was queued. */
  private readonly writes = new Map<string, number>();
  private sending: [key: string, queuedAt: number][] = [];
  private readonly heartbeats = new Map<string, Entry>();
  private renewals = 0;
  private readonly reports: string[] = [];
  /** The unsent state of the watch stream that each instance holds open to this node, by the instance's key. */
  private readonly claims = new Map<string, StreamState>();

  constructor(private readonly registry: RedisPort) {
    registry.changes.subscribe(({ record, origin, cause, after }) => {
      const key = keyOf(record.app, record.id);
      if (!after) {
        this.heartbeats.delete(key);
        this.claims.delete(key);
      }
      const isOwn = cause !== 'expire' && cause !== 'split' && origin !== 'cluster' && origin !== 'storage';
      if (isOwn) this.queueOrOverflow(key);
    });
    registry.splits.changes.subscribe(({ record, origin }) => {
      if (origin !== 'cluster') this.queueOrOverflow(SPLIT_KEY_PREFIX + record.app);
    });
    registry.renewals.subscribe((entry) => {
      this.heartbeats.set(keyOfEntry(entry), entry);
      if (!entry.group.isBridged) this.renewals++;
    });
    registry.streamClaims.subscribe((entry) => {
      if (entry.stream?.node === registry.nodeId) this.claims.set(keyOfEntry(entry), entry.stream.state);
    });
    registry.failureReports.subscribe((entry, origin) => {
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

  /**
   * The monotonic time at which the oldest write that Redis has not confirmed was queued, or `Infinity` if there is
   * none.
   */
  get oldestWriteAt(): number {
    return this.sending[0]?.[1] ?? this.writes.values().next().value ?? Infinity;
  }

  /** Queues the record of an instance for writing to Redis. Returns false if the queue is full. */
  queue(key: string): boolean {
    if (this.writes.has(key)) return true;
    if (this.writes.size >= MAX_QUEUED_WRITES) return false;
    this.writes.set(key, this.registry.clock.monotonicMs());
    this.onWrite();
    return true;
  }

  /**
   * Removes and returns the keys of the instances that callers have reported as unreachable. A report that fails to
   * reach Redis is not queued again, because the caller repeats it while the instance stays unreachable.
   */
  takeReports(): string[] {
    return this.reports.splice(0);
  }

  /** Passes the oldest unsent states of watch streams to `send`, and queues them again if `send` fails. */
  async sendClaims<Result>(send: (claims: StreamClaim[]) => Promise<Result>): Promise<Result> {
    const batch = takeOldest(this.claims, CLAIMS_PER_SYNC);
    try {
      return await send(batch);
    } catch (error) {
      for (const [key, state] of batch) if (!this.claims.has(key)) this.claims.set(key, state);
      throw error;
    }
  }

  /**
   * Passes the keys of the oldest writes to `send`. If `send` fails they are not queued again, because the node then
   * reconnects and compares all its records with Redis.
   */
  async sendWrites(limit: number, send: (keys: string[]) => Promise<void>): Promise<void> {
    const batch = takeOldest(this.writes, limit);
    this.sending = batch;
    await send(batch.map(([key]) => key));
    this.stats.sent += batch.length;
    this.sending = [];
  }

  /**
   * Passes the oldest heartbeats to `send`, and queues them again if `send` fails. `renewals` counts every heartbeat
   * received since the last call, apart from those of bridged instances. `isAll` is true when the batch has emptied the
   * queue.
   */
  async sendHeartbeats<Result>(
    time: RedisTime,
    send: (heartbeats: Lease[], renewals: number, isAll: boolean) => Promise<Result>,
  ): Promise<Result> {
    const batch = takeOldest(this.heartbeats, HEARTBEATS_PER_SYNC);
    const heartbeats = batch.map(([key, entry]): Lease => [
      key,
      time.fromLocal(entry.heardAt + silentAfterMs(entry.listed)),
    ]);
    const { renewals } = this;
    this.renewals = 0;
    try {
      return await send(heartbeats, renewals, this.heartbeats.size === 0);
    } catch (error) {
      for (const [key, entry] of batch)
        if (this.registry.get(entry.record.app, entry.record.id) === entry) this.heartbeats.set(key, entry);
      throw error;
    }
  }

  private queueOrOverflow(key: string): void {
    if (this.queue(key)) return;
    this.overflowed = true;
    this.stats.dropped++;
  }
}

/** Removes the `limit` entries that were added to the map first, and returns them. */
function takeOldest<Value>(queue: Map<string, Value>, limit: number): [key: string, value: Value][] {
  const batch: [string, Value][] = [];
  for (const item of queue) {
    queue.delete(item[0]);
    batch.push(item);
    if (batch.length === limit) break;
  }
  return batch;
}
