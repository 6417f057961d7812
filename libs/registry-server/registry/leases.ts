import type { Clock } from '#common';
import { type Entry, lifetimeMs, silentAfterMs } from './entry.js';
import { ANY_PEER, GAP_MS, type NodeContacts } from './node-contacts.js';
import type { LeaseView } from './registry-view.js';
import type { RunningClock } from './running-clock.js';

const SLOT_MS = 250;
/** How often a lease that is kept for an unreachable node is looked at again. */
const HELD_REVIEW_MS = 500;
/** Keeps one step short when a whole fleet falls due at once, as after a restore. */
const MAX_CHECKS_PER_STEP = 20_000;

/** Keeps the leases of a cluster in which a node does not hear the heartbeats that other nodes take. */
export interface LeaseAuthority {
  /** How long the lease has run by the cluster's account; `undefined` leaves it to this node's own. */
  runMs(entry: Entry): number | undefined;
  /** As `Leases.inquire`. */
  inquire(entry: Entry): number;
}

/**
 * Knows which leases are silent and which have expired, without a pass over all of them. A renewal only notes
 * the time; each lease sits in the slot of a timing wheel at which it could next be late, and is looked at then.
 */
export class Leases implements LeaseView {
  /** Past their lifetime and not yet evicted. They count as silent too. */
  readonly expired: Set<Entry> = new Set();
  readonly silentEntries: Set<Entry> = new Set();
  /** Leases given as a grace period, with no sign of life since, that are not yet silent. */
  readonly unheard: Set<Entry> = new Set();
  /** The expired leases that were given as a grace period, and never renewed here or on any node that this one has met. */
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

  /** Notes a sign of life from `ageMs` ago, which the node `heardBy` took. False when a later one is already known. */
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

  /** Gives a full grace lease, which is not passed to other nodes as a sign of life. */
  credit(entry: Entry): void {
    entry.renewedAt = this.running.nowMs();
    this.review(entry);
  }

  /** Takes back what is left of a grace lease, so that it runs from the last sign of life. */
  endCredit(entry: Entry): void {
    entry.renewedAt = this.running.nowMs() - this.ageMs(entry);
    this.review(entry);
  }

  /** Time since the last sign of life on any node; `Infinity` if there has been none in this run. */
  ageMs(entry: Entry): number {
    return this.clock.monotonicMs() - entry.heardAt;
  }

  /** Time since the lease began or was renewed, on this node's running clock. */
  runMs(entry: Entry): number {
    return this.running.nowMs() - entry.renewedAt;
  }

  /**
   * Has `entry.heardAt` brought up to date soon, where heartbeats do not come unasked. Returns the monotonic time
   * up to which it is known to be.
   */
  inquire(entry: Entry): number {
    return this.authority?.inquire(entry) ?? this.clock.monotonicMs();
  }

  /** Classifies a lease afresh. Call it when the entry is new or its terms may have changed. */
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
    entry.group.silent++;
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
    entry.group.silent--;
    if (this.expired.delete(entry)) entry.group.expired--;
    if (this.unclaimed.delete(entry)) entry.group.unclaimed--;
  }

  /** Looks at the leases that have fallen due. False when some are left for the next step. */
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

  /** A heartbeat counts as missed only if this node was in contact, when it was due, with the node that would take it. */
  private mayHaveRenewedUnseen(entry: Entry): boolean {
    const { heardAt, heardBy, stream, listed } = entry;
    // An authority has its own account of which nodes have delivered their heartbeats.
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
      // A node that started lately cannot tell when contact was lost, so any peer that is silent at the end counts.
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
