import type { Clock } from '#common';

/**
 * Stands for all the peers on this node's list, where it is not known which of them takes an instance's heartbeats:
 * for one that came from a Java peer, and for one that was restored or copied at the start.
 */
export const ANY_PEER = 'any peer';
/** How long the instances that renewed on an unreachable node are kept, from the last contact with that node. */
const DEFAULT_HOLD_MS = 5 * 60_000;
/** Nodes hear of each other every second, so a longer gap means that the way between them was cut. */
export const GAP_MS = 2500;
/** After a gap, the heartbeats that the node took meanwhile need this long to arrive. */
const CATCH_UP_MS = 5000;
const MAX_NODES = 1000;

interface Contact {
  /** All times are on the monotonic clock. */
  heardAt: number;
  /** When the latest gap began, and when what was missed in it has been made good. */
  gap: { readonly from: number; readonly caughtUpAt: number } | undefined;
  /** It has stopped for certain, so it takes no heartbeats that this node would miss. */
  hasEnded: boolean;
  isLost: boolean;
}

/** When each other node of the cluster was last known to be running and connected to this one, by any way. */
export class NodeContacts {
  private readonly contacts = new Map<string, Contact>();

  constructor(
    private readonly clock: Clock,
    readonly holdMs: number = DEFAULT_HOLD_MS,
  ) {}

  /** True when the node is new, or is back after a gap. */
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

  /** The node has left its cluster, or another one answers at its URL. */
  noteEnd(node: string): void {
    const known = this.contacts.get(node);
    if (!known || known.hasEnded) return;
    this.endGap(known, this.clock.monotonicMs());
    known.hasEnded = true;
  }

  /** On the monotonic clock; `undefined` for a node that is not known, or was last heard of too long ago. */
  heardAt(node: string): number | undefined {
    return this.contacts.get(node)?.heardAt;
  }

  /** On the monotonic clock: up to when this node has all that the other knew. `Infinity` if it can lack nothing. */
  inTouchUntil(node: string): number {
    const known = this.contacts.get(node);
    if (!known) return Infinity;
    const { gap, heardAt, hasEnded } = known;
    return gap && this.clock.monotonicMs() < gap.caughtUpAt ? gap.from : hasEnded ? Infinity : heardAt;
  }

  /** Whether the node may have taken a heartbeat that was due at `dueAt`, and it is still worth waiting to hear. */
  mayHoldHeartbeat(node: string, dueAt: number): boolean {
    const until = this.inTouchUntil(node);
    return until < dueAt && this.clock.monotonicMs() - until < this.holdMs;
  }

  /** The Muster nodes that are in contact, each with the time since it was heard of. */
  *current(): Generator<[node: string, ageMs: number]> {
    const now = this.clock.monotonicMs();
    for (const [node, { heardAt, isLost }] of this.contacts)
      if (!isLost && node !== ANY_PEER) yield [node, now - heardAt];
  }

  /** Forgets old contacts. True when a Muster node has fallen silent since the last step. */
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
