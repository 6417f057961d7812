import type { Clock } from '#common';
import { type InstanceName, keyOf, nameOf } from '#protocol';
import { Feed } from './change-log.js';
import type { Entry } from './entry.js';
import type { InstanceTable } from './instance-table.js';
import type { NodeContacts } from './node-contacts.js';

/**
 * Which node holds each instance's stream, for the instances that renew elsewhere when their stream falls silent.
 * Only that node can ask the instance for a heartbeat, so the others need to know when it is gone. A claim is repeated
 * with each heartbeat and is never stored; without one, only the holder checks the instance.
 */
export class StreamHolders {
  /** Entries whose claim the other nodes should be told of. */
  readonly claims: Feed<[Entry]> = new Feed();
  /** Fires when this node has lost touch with some of its cluster, which can then no longer ask through it. */
  readonly cutOffs: Feed<[]> = new Feed();
  /** This node's own streams, by instance. */
  private readonly held = new Map<string, number>();

  constructor(
    private readonly nodeId: string,
    private readonly table: InstanceTable,
    private readonly contacts: NodeContacts,
    private readonly clock: Clock,
  ) {
    table.renewals.subscribe((entry) => this.repeat(entry));
    table.changes.subscribe(({ record: { app, id }, before, after }) => {
      if (!before && after) this.repeat(table.get(app, id)!);
    });
  }

  /** Notes a stream on this node. Returns the function to call when it is over. */
  hold({ app, id }: InstanceName): () => void {
    const key = keyOf(app, id);
    const count = (change: number): void => {
      const streams = (this.held.get(key) ?? 0) + change;
      if (streams > 0) this.held.set(key, streams);
      else this.held.delete(key);
      const entry = this.table.get(app, id);
      if (entry) this.take(entry, this.nodeId, 0, streams > 0);
    };
    count(1);
    return () => count(-1);
  }

  /** Call it several times a second. */
  step(): void {
    if (this.contacts.step()) this.cutOffs.emit();
  }

  /** Says again what this node holds, for a node that may have missed it. */
  repeatAll(): void {
    for (const key of this.held.keys()) {
      const { app, id } = nameOf(key);
      const entry = this.table.get(app, id);
      if (entry) this.repeat(entry);
    }
  }

  /** Takes a node's word that it held the stream `ageMs` ago, or no longer did. The latest stream counts. */
  take(entry: Entry, node: string, ageMs: number, isOpen: boolean): void {
    const at = this.clock.monotonicMs() - ageMs;
    const known = entry.stream;
    if (known && (at < known.at || (!isOpen && known.isOpen && node !== known.node))) return;
    entry.stream = { node, at, isOpen };
    this.claims.emit(entry);
  }

  /** On the monotonic clock: when the other node that holds the instance's stream was last heard of, if there is one. */
  holderHeardAt({ stream }: Entry): number | undefined {
    return stream?.isOpen ? this.contacts.heardAt(stream.node) : undefined;
  }

  private repeat(entry: Entry): void {
    if (this.held.size > 0 && this.held.has(keyOf(entry.record.app, entry.record.id)))
      this.take(entry, this.nodeId, 0, true);
  }
}
