import type { Clock } from '#common';
import { namespaceOf } from '../../registry/bridged-id.js';
import type { NodeContacts } from '../../registry/node-contacts.js';
import type { RunningClock } from '../../registry/running-clock.js';
import type { ServiceSource } from '../model/service-source.js';

/** How long a node that stands by waits for the writing node to remove a difference, before it takes over. */
const TAKE_OVER_MS = 1000;
/** Nodes take over this far apart, so that the first has read the Service and written before the next begins. */
const TAKE_OVER_STAGGER_MS = 250;
/** Nodes make their first write to a Service this far apart, which is enough for one node's write to reach another. */
const FIRST_WRITE_STAGGER_MS = 25;
const LAST_PLACE = 3;
const CHECK_READ_MS = 100;
const READ_AGAIN_MS = 5000;

/** All times are on the monotonic clock. */
class Turn {
  /** The other node that last wrote the Service's instances, and when this node heard of that. */
  other: { readonly node: string; readonly at: number } | undefined = undefined;
  /** When this node became the Service's writer. */
  writerSince: number = -Infinity;
  /** Since when the registry has differed from this node's view of the Service. */
  differsSince: number | undefined = undefined;
  /** Since when it has differed while this node was free to write. */
  freeSince: number | undefined = undefined;
  readAskedAt: number = -Infinity;
}

/**
 * Decides which of the nodes that run the bridge writes a Service's instances. There is one rule: a node may write only
 * if it has read the Service from the API server since another node last wrote. So the node that wrote last goes on
 * writing at once, the others repeat nothing, and a node whose watch has fallen behind cannot undo a newer write.
 *
 * A node that has stood still must read again too, since another may have written without this one having heard of it.
 * Nothing is agreed between the nodes. If two write at the same moment, the records merge as any others do.
 */
export class WriteTurns {
  private readonly turns = new Map<string, Turn>();

  constructor(
    private readonly nodeId: string,
    private readonly contacts: NodeContacts,
    private readonly source: ServiceSource,
    private readonly clock: Clock,
    private readonly running: RunningClock,
  ) {}

  noteOtherWrite(serviceKey: string, node: string): void {
    const turn = new Turn();
    turn.other = { node, at: this.clock.monotonicMs() };
    this.turns.set(serviceKey, turn);
  }

  noteNoDifference(serviceKey: string): void {
    const turn = this.turns.get(serviceKey);
    if (!turn) return;
    turn.differsSince = undefined;
    turn.freeSince = undefined;
  }

  /**
   * Call this while the registry differs from this node's view of a Service, which is as new as `readAt`. Returns 0 if
   * this node must write now, and otherwise the time after which to ask again.
   */
  waitMs(serviceKey: string, readAt: number): number {
    const turn = this.turns.get(serviceKey) ?? new Turn();
    this.turns.set(serviceKey, turn);
    const now = this.clock.monotonicMs();
    const resumedAt = now - this.running.sincePauseMs;
    if (turn.writerSince > resumedAt) return 0;

    const others = [...this.contacts.current()].map(([node]) => node);
    const place = Math.min(others.filter((node) => node < this.nodeId).length, LAST_PLACE);
    turn.differsSince ??= now;
    if (readAt > Math.max(turn.other?.at ?? -Infinity, resumedAt)) {
      // Another node may be the writer already, so even the node in the first place lets that one go first.
      turn.freeSince ??= now;
      const staggerMs = others.length === 0 ? 0 : (place + 1) * FIRST_WRITE_STAGGER_MS;
      if (now < turn.freeSince + staggerMs) return turn.freeSince + staggerMs - now;
      this.turns.set(serviceKey, Object.assign(new Turn(), { writerSince: now }));
      return 0;
    }

    const hasWriter = turn.other !== undefined && others.includes(turn.other.node);
    const patienceMs = hasWriter ? TAKE_OVER_MS + place * TAKE_OVER_STAGGER_MS : 0;
    if (now < turn.differsSince + patienceMs) return turn.differsSince + patienceMs - now;
    if (now >= turn.readAskedAt + READ_AGAIN_MS) {
      turn.readAskedAt = now;
      this.source.readAgain(namespaceOf(serviceKey), serviceKey);
    }
    return CHECK_READ_MS;
  }

  /** Forgets each Service for which `isInUse` returns false. */
  prune(isInUse: (serviceKey: string) => boolean): void {
    for (const serviceKey of this.turns.keys()) if (!isInUse(serviceKey)) this.turns.delete(serviceKey);
  }
}
