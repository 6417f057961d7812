import type { Clock } from '#common';
import { isInLane } from '#protocol';
import { type Entry, lifetimeMs, silentAfterMs } from './entry.js';
import { ANY_PEER, GAP_MS, type NodeContacts } from './node-contacts.js';
import type { LeaseView } from './registry-view.js';
import type { RunningClock } from './running-clock.js';

const SLOT_MS = 250;
/**
 * How often an overdue lease is checked again while it is kept because the node that receives its heartbeats is
 * unreachable.
 */
const HELD_REVIEW_MS = 500;
/**
 * Limits the work of one step when very many leases fall due at once, as they do after the registry has been loaded
 * from disk.
 */
const MAX_CHECKS_PER_STEP = 20_000;

/**
 * The source of truth for leases in a cluster where a node does not receive the heartbeats that are sent to other
 * nodes, as with Redis.
 */
export interface LeaseAuthority {
  /**
   * Returns the time since the lease was renewed according to the cluster, or `undefined` to use this node's own
   * measure.
   */
  runMs(entry: Entry): number | undefined;
  /**
   * Has `entry.heardAt` updated soon, and returns the monotonic time up to which it is already known to be accurate.
   */
  inquire(entry: Entry): number;
}

/**
 * Tracks which instances are silent, meaning that they have clearly missed a heartbeat, and which leases have expired,
 * without scanning all of them. A heartbeat only records its time. Each lease waits in the slot of a timing wheel for
 * the earliest time at which it could be late, and is checked when that slot falls due.
 *
 * A grace lease is a full lease for an instance that has not been heard from, such as one loaded from disk at start-up.
 */
export class Leases implements LeaseView {
  /** The instances whose lease has run out and which have not been evicted yet. They are in `silentEntries` too. */
  readonly expired: Set<Entry> = new Set();
  readonly silentEntries: Set<Entry> = new Set();
  /**
   * The instances for which no heartbeat is known, such as those loaded from disk, and whose first heartbeat is not yet
   * overdue.
   */
  readonly unheard: Set<Entry> = new Set();
  /** The expired instances for which this node knows of no heartbeat on any node, such as those loaded from disk. */
  readonly unclaimed: Set<Entry> = new Set();
  authority: LeaseAuthority | undefined = undefined;
  private readonly wheel = new Map<number, Set<Entry>>();
  private cursor: number;

  constructor(
    private readonly clock: Clock,
    private readonly running: RunningClock,
    private readonly contacts: NodeContacts,
  ) {
    this.cursor = Math.floor(running.nowMs() / SLOT_MS);
  }

  get silentCount(): number {
    return this.silentEntries.size;
  }

  get expiredCount(): number {
    return this.expired.size;
  }

  /**
   * Records that the instance was heard from `ageMs` ago, by the node `heardBy` or else by this node. Returns false,
   * and changes nothing, if a later heartbeat is already known.
   */
  renew(entry: Entry, ageMs: number = 0, heardBy?: string): boolean {
    const reading = this.clock.monotonicMs();
    if (reading - ageMs < entry.heardAt) return false;
    if (entry.heardAt === -Infinity) this.unheard.delete(entry);
    entry.heardAt = reading - ageMs;
    entry.heardBy = heardBy;
    entry.heardAtWall = Math.round(this.clock.wallMs() - ageMs);
    entry.renewedAt = Math.max(entry.renewedAt, this.running.nowMs(reading) - ageMs);
    if (entry.silent) this.review(entry);
    return true;
  }

  /**
   * Starts a full lease from now, although the instance has not been heard from. `entry.heardAt` stays as it is, so
   * other nodes do not mistake this for a heartbeat.
   */
  grantGraceLease(entry: Entry): void {
    entry.renewedAt = this.running.nowMs();
    this.review(entry);
  }

  /** Undoes `grantGraceLease`, so that the lease runs from the time at which the instance was last heard from. */
  endGraceLease(entry: Entry): void {
    entry.renewedAt = this.running.nowMs() - this.ageMs(entry);
    this.review(entry);
  }

  ageMs(entry: Entry): number {
    return this.clock.monotonicMs() - entry.heardAt;
  }

  runMs(entry: Entry): number {
    return this.running.nowMs() - entry.renewedAt;
  }

  inquire(entry: Entry): number {
    return this.authority?.inquire(entry) ?? this.clock.monotonicMs();
  }

  /**
   * Decides whether the lease is current, silent or expired, and schedules its next check. Call this when the entry is
   * new, or when its lease duration or renewal interval may have changed.
   */
  review(entry: Entry, now: number = this.running.nowMs()): void {
    this.remove(entry);
    const runMs = this.authority?.runMs(entry);
    if (runMs !== undefined) entry.renewedAt = now - runMs;
    const silentAt = entry.renewedAt + silentAfterMs(entry.listed);
    const expiresAt = entry.renewedAt + lifetimeMs(entry.listed);
    if (now <= silentAt && entry.heardAt === -Infinity) this.unheard.add(entry);
    if (now <= silentAt) return this.schedule(entry, silentAt);
    entry.silent = true;
    this.silentEntries.add(entry);
    entry.group[silenceCountOf(entry)]++;
    if (now <= expiresAt) return this.schedule(entry, expiresAt);
    if (this.mayHaveRenewedUnseen(entry)) return this.schedule(entry, now + HELD_REVIEW_MS);
    this.expired.add(entry);
    entry.group.expired++;
    if (entry.heardAt > -Infinity) return;
    this.unclaimed.add(entry);
    entry.group.unclaimed++;
  }

  remove(entry: Entry): void {
    const slot = this.wheel.get(entry.slot);
    if (slot?.delete(entry) && slot.size === 0) this.wheel.delete(entry.slot);
    entry.slot = -1;
    if (entry.heardAt === -Infinity) this.unheard.delete(entry);
    if (!entry.silent) return;
    entry.silent = false;
    this.silentEntries.delete(entry);
    entry.group[silenceCountOf(entry)]--;
    if (this.expired.delete(entry)) entry.group.expired--;
    if (this.unclaimed.delete(entry)) entry.group.unclaimed--;
  }

  /**
   * Checks the leases that have fallen due. Returns false if there were too many, and some are left for the next step.
   */
  step(): boolean {
    const now = this.running.nowMs();
    let checks = 0;
    for (; this.cursor * SLOT_MS <= now; this.cursor++) {
      for (const entry of this.wheel.get(this.cursor) ?? []) {
        if (++checks > MAX_CHECKS_PER_STEP) return false;
        this.review(entry, now);
      }
    }
    return true;
  }

  /**
   * Returns true if the instance may have sent its heartbeat to another node that this node could not reach at the
   * time. A heartbeat counts as missed only if this node was in contact with the receiving node when the heartbeat was
   * due.
   */
  private mayHaveRenewedUnseen(entry: Entry): boolean {
    const { heardAt, heardBy, stream, listed } = entry;
    // `authority`, which is set when the nodes are joined through Redis, already allows for heartbeats that other nodes
    // have not passed on.
    if (this.authority) return false;
    const { contacts } = this;
    const startedAt = this.clock.monotonicMs() - this.runMs(entry);
    const dueAt = startedAt + silentAfterMs(listed);
    const nodes = [
      heardAt === -Infinity ? ANY_PEER : heardBy,
      stream?.state === 'ended' ? undefined : stream?.node,
    ];
    return nodes.some((node) => {
      if (node === undefined) return false;
      if (node !== ANY_PEER && contacts.heardAt(node) !== undefined)
        return contacts.mayHoldHeartbeat(node, dueAt);
      // This node does not know which node receives the instance's heartbeats, perhaps because this node started
      // recently, and so cannot tell when contact was lost. The lease is therefore kept if any peer was unreachable
      // when the lease ran out.
      return contacts.mayHoldHeartbeat(ANY_PEER, Math.max(dueAt, startedAt + lifetimeMs(listed) - GAP_MS));
    });
  }

  private schedule(entry: Entry, dueAt: number): void {
    entry.slot = Math.floor(dueAt / SLOT_MS) + 1;
    const slot = this.wheel.get(entry.slot);
    if (slot) slot.add(entry);
    else this.wheel.set(entry.slot, new Set([entry]));
  }
}

function silenceCountOf({ listed }: Entry): 'silent' | 'silentInLanes' {
  return isInLane(listed.app) ? 'silentInLanes' : 'silent';
}
