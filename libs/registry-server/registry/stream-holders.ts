import type { Clock } from '#common';
import { type InstanceName, keyOf, nameOf } from '#protocol';
import { Feed } from './change-log.js';
import type { Entry, StreamState } from './entry.js';
import type { InstanceTable } from './instance-table.js';
import type { NodeContacts } from './node-contacts.js';

/**
 * Which node holds each instance's stream. Only that node can ask the instance for a heartbeat, so the others need to know when it is gone. A claim is repeated
 * with each heartbeat and is never stored; without one, only the holder checks the instance.
 */
export class StreamHolders {
  /** Entries whose claim the other nodes should be told of. */
  readonly claims: Feed<[Entry]> = new Feed();
  /** Fires when this node has lost touch with some of its cluster, which can then no longer ask through it. */
  readonly cutOffs: Feed<[]> = new Feed();
  /** This node's own streams by instance, the latest last. */
  private readonly held = new Map<string, StreamState[]>();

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
  hold({ app, id }: InstanceName, state: 'open' | 'promising'): () => void {
    const key = keyOf(app, id);
    const update = (streams: StreamState[]): void => {
      if (streams.length > 0) this.held.set(key, streams);
      else this.held.delete(key);
      const entry = this.table.get(app, id);
      if (entry) this.take(entry, this.nodeId, 0, streams.at(-1) ?? 'ended');
    };
    update([...(this.held.get(key) ?? []), state]);
    return () => {
      const streams = this.held.get(key) ?? [];
      update(streams.toSpliced(streams.indexOf(state), 1));
    };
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

  /** Takes a node's word on its stream as it was `ageMs` ago. The latest stream counts. */
  take(entry: Entry, node: string, ageMs: number, state: StreamState): void {
    const at = this.clock.monotonicMs() - ageMs;
    const known = entry.stream;
    if (known && (at < known.at || (state === 'ended' && known.state !== 'ended' && node !== known.node)))
      return;
    entry.stream = { node, at, state };
    this.claims.emit(entry);
  }

  /** On the monotonic clock: when the other node that holds the instance's stream was last heard of, if there is one. */
  holderHeardAt({ stream }: Entry): number | undefined {
    return stream && stream.state !== 'ended' ? this.contacts.heardAt(stream.node) : undefined;
  }

  private repeat(entry: Entry): void {
    const state = this.held.size > 0 && this.held.get(keyOf(entry.record.app, entry.record.id))?.at(-1);
    if (state) this.take(entry, this.nodeId, 0, state);
  }
}
