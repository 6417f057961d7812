import type { Clock } from '#common';

/**
 * A stand-in node id for all of this node's peers together. It is used when the node that receives an instance's
 * heartbeats is unknown: for an instance that came from a Java Eureka peer, or that was loaded from disk or copied from
 * a peer at start-up.
 */
export const ANY_PEER = 'any peer';
/** How long the instances that renewed on an unreachable node are kept, from the last contact with that node. */
const DEFAULT_HOLD_MS = 5 * 60_000;
/**
 * Nodes hear from each other every second, so a silence longer than this means that the connection between them was
 * cut.
 */
export const GAP_MS = 2500;
/**
 * After contact with a node is restored, the heartbeats that it received in the meantime need this long to arrive
 * here.
 */
const CATCH_UP_MS = 5000;
const MAX_NODES = 1000;

interface Contact {
  /** The time at which the node was last known to be running. All times here are on the monotonic clock. */
  heardAt: number;
  /** The latest loss of contact: when it began, and the time by which everything missed during it will have arrived. */
  gap: { readonly from: number; readonly caughtUpAt: number } | undefined;
  /**
   * Whether the node is known to have stopped, in which case it cannot be receiving heartbeats that this node misses.
   */
  hasEnded: boolean;
  /** Whether `step` has found the node to be silent for longer than `GAP_MS`. */
  isLost: boolean;
}

/**
 * Records when each other node of the cluster was last known to be running and connected to this node, directly or
 * through other nodes. Eviction uses this to tell a dead instance from one whose heartbeats go to an unreachable node.
 */
export class NodeContacts {
  private readonly contacts = new Map<string, Contact>();

  constructor(
    private readonly clock: Clock,
    readonly holdMs: number = DEFAULT_HOLD_MS,
  ) {}

  /**
   * Records that `node` was running `ageMs` ago. Returns true if the node is new, or is back after a loss of contact. A
   * new node is ignored, and false is returned, if `ageMs` has reached `holdMs` or `MAX_NODES` nodes are already known.
   */
  note(node: string, ageMs: number): boolean {
    const now = this.clock.monotonicMs();
    const heardAt = now - ageMs;
    const known = this.contacts.get(node);
    if (!known) {
      if (ageMs >= this.holdMs || this.contacts.size >= MAX_NODES) return false;
      this.contacts.set(node, { heardAt, gap: undefined, hasEnded: false, isLost: false });
      return true;
    }
    if (heardAt <= known.heardAt) return false;
    const isBack = heardAt - known.heardAt > GAP_MS;
    if (isBack && !known.hasEnded) this.endGap(known, now);
    known.heardAt = heardAt;
    if (ageMs <= GAP_MS) known.isLost = false;
    if (known.hasEnded && heardAt > known.gap!.caughtUpAt) known.hasEnded = false;
    return isBack;
  }

  /**
   * Records that a node has stopped for certain: it has left the cluster, or a different node now answers at its URL.
   */
  noteEnd(node: string): void {
    const known = this.contacts.get(node);
    if (!known || known.hasEnded) return;
    this.endGap(known, this.clock.monotonicMs());
    known.hasEnded = true;
  }

  /**
   * Returns the monotonic time at which the node was last known to be running, or `undefined` if the node is unknown
   * or has been silent for longer than `holdMs`.
   */
  heardAt(node: string): number | undefined {
    return this.contacts.get(node)?.heardAt;
  }

  /**
   * Returns the monotonic time up to which this node has received every heartbeat that `node` received. Returns
   * `Infinity` if nothing can be missing, because that node is unknown, or was found to have stopped more than
   * `CATCH_UP_MS` ago.
   */
  inTouchUntil(node: string): number {
    const known = this.contacts.get(node);
    if (!known) return Infinity;
    const { gap, heardAt, hasEnded } = known;
    return gap && this.clock.monotonicMs() < gap.caughtUpAt ? gap.from : hasEnded ? Infinity : heardAt;
  }

  /**
   * Returns true if `node` may have received a heartbeat that was due at `dueAt` without passing it on yet, and
   * contact with that node has not been lost for longer than `holdMs`.
   */
  mayHoldHeartbeat(node: string, dueAt: number): boolean {
    const until = this.inTouchUntil(node);
    return until < dueAt && this.clock.monotonicMs() - until < this.holdMs;
  }

  /**
   * Yields the Muster nodes that this node is in contact with, each with the time since it was last known to be
   * running.
   */
  *current(): Generator<[node: string, ageMs: number]> {
    const now = this.clock.monotonicMs();
    for (const [node, { heardAt, isLost }] of this.contacts)
      if (!isLost && node !== ANY_PEER) yield [node, now - heardAt];
  }

  /**
   * Forgets nodes that have been silent for longer than `holdMs`. Returns true if contact with a Muster node has been
   * lost since the last call.
   */
  step(): boolean {
    const now = this.clock.monotonicMs();
    let hasLost = false;
    for (const [node, contact] of this.contacts) {
      if (now - contact.heardAt > this.holdMs) this.contacts.delete(node);
      if (contact.isLost || now - contact.heardAt <= GAP_MS) continue;
      contact.isLost = true;
      hasLost ||= node !== ANY_PEER && !contact.hasEnded;
    }
    return hasLost;
  }

  private endGap(contact: Contact, now: number): void {
    const from = contact.gap && now < contact.gap.caughtUpAt ? contact.gap.from : contact.heardAt;
    contact.gap = { from, caughtUpAt: now + CATCH_UP_MS };
  }
}
