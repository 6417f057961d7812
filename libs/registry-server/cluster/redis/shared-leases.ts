import { keyOf, nameOf } from '#protocol';
import { type Entry, silentAfterMs } from '../../registry/entry.js';
import type { LeaseAuthority } from '../../registry/leases.js';
import type { RegistryCore } from '../../registry/registry-core.js';
import type { ClusterState, RedisTime } from './store.js';

/** While every node reports, the watermark is never further behind than this. */
const USUAL_LAG_MS = 1000;
/** After Redis was away, a node that has yet to connect again would pass for one that has vanished. */
const REJOIN_MS = 2000;
const ROUNDING_MS = 100;
const MAX_INQUIRIES = 2000;
const LATE_PER_SYNC = 1000;
/** Keeps the ages that a node shows fresh, at a cost that does not grow with the fleet. */
const OTHERS_PER_SYNC = 100;

/**
 * What Redis says of the leases. A node hears only its own share of the heartbeats, so it takes a lease for
 * healthy until Redis names it as late, and counts time only up to the watermark: the moment up to which every node
 * has delivered its heartbeats. All nodes thus find the same instances silent, and none while they cannot know.
 *
 * A node that has vanished holds the watermark back, since it may be cut off and still take heartbeats. The live
 * watermark leaves such nodes out. It serves where there is other evidence: a stream that broke, a caller's report,
 * or a heartbeat that was already missed while all nodes delivered.
 */
export class SharedLeases implements LeaseAuthority {
  /** On the monotonic clock, as `since` is: before that, heartbeats may have been lost. */
  private watermark = -Infinity;
  private liveWatermark = -Infinity;
  private since = Infinity;
  private readonly late = new Map<string, Entry>();
  private readonly inquiries = new Set<Entry>();
  private readonly knownUpTo = new WeakMap<Entry, number>();
  private readonly lateInTurn = new RoundRobin(() => this.late.values(), 1000);
  private readonly allInTurn = new RoundRobin(() => this.core.table.entries(), 1000);

  constructor(private readonly core: RegistryCore) {
    core.table.changes.subscribe(({ record, after }) => {
      if (!after) this.late.delete(keyOf(record.app, record.id));
    });
  }

  get isCurrent(): boolean {
    return this.core.clock.monotonicMs() - this.watermark <= 2 * USUAL_LAG_MS;
  }

  runMs(entry: Entry): number | undefined {
    if (entry.heardAt === -Infinity) return undefined;
    const now = this.core.clock.monotonicMs();
    const isLate = this.late.size > 0 && this.late.has(keyOfEntry(entry));
    if (!isLate) return now - entry.heardAt < silentAfterMs(entry.listed) ? now - entry.heardAt : 0;
    const from = Math.max(entry.heardAt, this.since);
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

  /** The leases to ask about in the next sync. */
  questions(): Entry[] {
    const now = this.core.clock.monotonicMs();
    const inquired = [...this.inquiries];
    this.inquiries.clear();
    return inquired.concat(
      this.lateInTurn.take(LATE_PER_SYNC, now),
      this.allInTurn.take(OTHERS_PER_SYNC, now),
    );
  }

  learn(cluster: ClusterState, asked: readonly Entry[], time: RedisTime): void {
    const { table } = this.core;
    const take = (entry: Entry, score: string): void =>
      this.heard(entry, time.toLocal(Number(score) - silentAfterMs(entry.listed)));
    this.watermark = time.toLocal(cluster.watermark);
    this.liveWatermark = time.toLocal(cluster.liveWatermark);
    this.since = time.toLocal(cluster.since);
    for (let index = 0; index < cluster.late.length; index += 2) {
      const { app, id } = nameOf(cluster.late[index]!);
      const entry = table.get(app, id);
      if (entry) take(entry, cluster.late[index + 1]!);
    }
    asked.forEach((entry, index) => {
      const score = cluster.answers[index];
      if (!score || table.get(entry.record.app, entry.record.id) !== entry) return;
      take(entry, score);
      if (!this.knownUpTo.has(entry) || this.liveWatermark < this.since + REJOIN_MS) return;
      this.knownUpTo.set(entry, this.liveWatermark);
      this.noteHolder(entry, cluster.holders[index]);
    });
    this.noteNodes(cluster, time);
  }

  /** Notes the latest sign of life that Redis has of a listed instance, on the monotonic clock. */
  heard(entry: Entry, at: number): void {
    const { leases, clock } = this.core;
    leases.renew(entry, Math.max(0, clock.monotonicMs() - at));
    // Times are not translated exactly, and a lease that is watched too early is still measured by its age.
    if (entry.heardAt + silentAfterMs(entry.listed) <= this.watermark + ROUNDING_MS) {
      this.late.set(keyOfEntry(entry), entry);
      leases.review(entry);
    } else if (this.late.size > 0 && this.late.delete(keyOfEntry(entry))) {
      leases.review(entry);
    }
  }

  private noteHolder(entry: Entry, holder: string | null | undefined): void {
    const { holders, nodeId } = this.core;
    const [state, node = entry.stream?.node] = holder?.split(' ') ?? [];
    if (node !== undefined && node !== nodeId)
      holders.take(entry, node, 0, state === 'open' || state === 'promising' ? state : 'ended');
  }

  private noteNodes({ nodes, deliveries }: ClusterState, time: RedisTime): void {
    const { contacts, nodeId, clock } = this.core;
    for (const [node] of contacts.current()) if (!nodes.includes(node)) contacts.noteEnd(node);
    for (let index = 0; index < deliveries.length; index += 2) {
      const ageMs = clock.monotonicMs() - time.toLocal(Number(deliveries[index + 1]));
      if (deliveries[index] !== nodeId) contacts.note(deliveries[index]!, Math.max(0, ageMs));
    }
  }
}

export function keyOfEntry({ record }: Entry): string {
  return keyOf(record.app, record.id);
}

/** Goes round a changing collection a few items at a time, and starts a round at most once in `periodMs`. */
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
