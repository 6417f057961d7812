import { keyOf, nameOf } from '#protocol';
import { type Entry, silentAfterMs } from '../../registry/entry.js';
import type { LeaseAuthority } from '../../registry/leases.js';
import type { RedisPort } from '../../registry/replication-port.js';
import type { RedisTime } from './redis-time.js';
import type { ClusterState, StreamHolder } from './store.js';

/** While all nodes are healthy, each delivers a heartbeat to Redis within this time of receiving it. */
const USUAL_LAG_MS = 1000;
/**
 * The time that nodes get to reconnect after an outage of Redis. Until it has passed, a node that is missing may be
 * alive and hold heartbeats, so Redis's account of a lease is not taken as final.
 */
const REJOIN_MS = 2000;
/** Allows for the error in converting a time between Redis's clock and this node's. */
const ROUNDING_MS = 100;
const MAX_INQUIRIES = 2000;
const LATE_PER_SYNC = 1000;
/**
 * Each call of `Store.sync` also reads the leases of this many instances, taking all instances in turn. That keeps the
 * heartbeat times on this node's status pages fairly recent, at a cost that does not grow with the number of instances.
 */
const OTHERS_PER_SYNC = 100;

/**
 * Tells this node's registry how long each lease has run, according to the heartbeats that all nodes deliver to Redis.
 * A node receives only some of the heartbeats itself, so it treats a lease as healthy until Redis lists it as late. It
 * counts a late lease only up to the watermark, which is the time up to which every node has delivered its heartbeats.
 * All nodes therefore agree on which instances have missed a heartbeat, and blame none while heartbeats may be
 * undelivered.
 *
 * A node that has vanished holds the watermark back, since it may be cut off from Redis and still receive heartbeats.
 * The live watermark ignores such nodes. It is used where there is other evidence against an instance: its watch stream
 * broke, a caller reported it, or it had already missed a heartbeat while all nodes were delivering.
 */
export class SharedLeases implements LeaseAuthority {
  /**
   * The time up to which every node has passed on to Redis the heartbeats that it received. Like every time in this
   * class, it is on this node's monotonic clock.
   */
  private watermark = -Infinity;
  private liveWatermark = -Infinity;
  /** Heartbeats from before this time may have been lost in an outage, so no lease is counted from any earlier. */
  private completeSince = Infinity;
  private readonly late = new Map<string, Entry>();
  private readonly inquiries = new Set<Entry>();
  /** For each instance that was passed to `inquire`, the time up to which this node knows of all its heartbeats. */
  private readonly knownUpTo = new WeakMap<Entry, number>();
  private readonly lateInTurn = new RoundRobin(() => this.late.values(), 1000);
  private readonly allInTurn = new RoundRobin(() => this.registry.entries(), 1000);

  constructor(private readonly registry: RedisPort) {
    registry.changes.subscribe(({ record, after }) => {
      if (!after) this.late.delete(keyOf(record.app, record.id));
    });
  }

  /**
   * Whether every node has recently passed on to Redis the heartbeats that it received. While this is false, healthy
   * leases do not run down.
   */
  get isCurrent(): boolean {
    return this.registry.clock.monotonicMs() - this.watermark <= 2 * USUAL_LAG_MS;
  }

  runMs(entry: Entry): number | undefined {
    if (entry.heardAt === -Infinity) return undefined;
    const now = this.registry.clock.monotonicMs();
    const isLate = this.late.size > 0 && this.late.has(keyOfEntry(entry));
    if (!isLate) return now - entry.heardAt < silentAfterMs(entry.listed) ? now - entry.heardAt : 0;
    const from = Math.max(entry.heardAt, this.completeSince);
    const wasMissed = from + silentAfterMs(entry.listed) <= this.watermark;
    const countedUpTo = Math.min(now, (wasMissed ? this.liveWatermark : this.watermark) + USUAL_LAG_MS);
    return Math.max(0, countedUpTo - from);
  }

  inquire(entry: Entry): number {
    if (this.inquiries.size < MAX_INQUIRIES) this.inquiries.add(entry);
    const knownUpTo = this.knownUpTo.get(entry) ?? -Infinity;
    this.knownUpTo.set(entry, knownUpTo);
    return knownUpTo;
  }

  /**
   * Returns the instances whose leases the next sync should read: those that were passed to `inquire`, and others in
   * turn.
   */
  takeQueries(): Entry[] {
    const now = this.registry.clock.monotonicMs();
    const inquired = [...this.inquiries];
    this.inquiries.clear();
    return inquired.concat(
      this.lateInTurn.take(LATE_PER_SYNC, now),
      this.allInTurn.take(OTHERS_PER_SYNC, now),
    );
  }

  /** Applies the answer to a sync. `asked` is what `takeQueries` returned for that sync. */
  applySync(cluster: ClusterState, asked: readonly Entry[], time: RedisTime): void {
    const { registry } = this;
    const noteLease = (entry: Entry, silentAt: number): void =>
      this.noteHeartbeat(entry, time.toLocal(silentAt - silentAfterMs(entry.listed)));
    this.watermark = time.toLocal(cluster.watermark);
    this.liveWatermark = time.toLocal(cluster.liveWatermark);
    this.completeSince = time.toLocal(cluster.completeSince);
    for (const [key, silentAt] of cluster.late) {
      const { app, id } = nameOf(key);
      const entry = registry.get(app, id);
      if (entry) noteLease(entry, silentAt);
    }
    asked.forEach((entry, index) => {
      const silentAt = cluster.answers[index];
      if (silentAt === undefined || registry.get(entry.record.app, entry.record.id) !== entry) return;
      noteLease(entry, silentAt);
      if (!this.knownUpTo.has(entry) || this.liveWatermark < this.completeSince + REJOIN_MS) return;
      this.knownUpTo.set(entry, this.liveWatermark);
      this.noteHolder(entry, cluster.holders[index]);
    });
    this.noteNodes(cluster, time);
  }

  /** Records that the latest heartbeat which Redis has of a registered instance arrived at the monotonic time `at`. */
  noteHeartbeat(entry: Entry, at: number): void {
    const { registry } = this;
    registry.renewLease(entry, Math.max(0, registry.clock.monotonicMs() - at));
    // The margin errs towards counting a heartbeat as missed. That is harmless, because the lease is still measured
    // from the instance's last heartbeat.
    if (entry.heardAt + silentAfterMs(entry.listed) <= this.watermark + ROUNDING_MS) {
      this.late.set(keyOfEntry(entry), entry);
      registry.reviewLease(entry);
    } else if (this.late.size > 0 && this.late.delete(keyOfEntry(entry))) {
      registry.reviewLease(entry);
    }
  }

  /**
   * Records which other node holds the instance's watch stream. If Redis names none, the last known stream has ended.
   */
  private noteHolder(entry: Entry, holder: StreamHolder | undefined): void {
    const node = holder?.node ?? entry.stream?.node;
    if (node !== undefined && node !== this.registry.nodeId)
      this.registry.takeStreamClaim(entry, node, 0, holder?.state ?? 'ended');
  }

  private noteNodes({ nodes }: ClusterState, time: RedisTime): void {
    const { registry } = this;
    for (const [known] of registry.contacts())
      if (!nodes.some(([node]) => node === known)) registry.noteNodeEnded(known);
    for (const [node, deliveredUpTo] of nodes) {
      const ageMs = registry.clock.monotonicMs() - time.toLocal(deliveredUpTo);
      if (node !== registry.nodeId) registry.noteContact(node, Math.max(0, ageMs));
    }
  }
}

export function keyOfEntry({ record }: Entry): string {
  return keyOf(record.app, record.id);
}

/** Walks through a changing collection a few items at a time. A new pass starts at most once in `periodMs`. */
class RoundRobin<Item> {
  private round: Iterator<Item> | undefined;
  private nextRoundAt = -Infinity;

  constructor(
    private readonly items: () => Iterator<Item>,
    private readonly periodMs: number,
  ) {}

  take(limit: number, now: number): Item[] {
    if (!this.round && now >= this.nextRoundAt) {
      this.round = this.items();
      this.nextRoundAt = now + this.periodMs;
    }
    const taken: Item[] = [];
    while (this.round && taken.length < limit) {
      const next = this.round.next();
      if (next.done) this.round = undefined;
      else taken.push(next.value);
    }
    return taken;
  }
}
