import type { Clock } from '#common';
import { type InstanceName, keyOf, nameOf } from '#protocol';
import { Feed } from './change-log.js';
import type { Entry, StreamState } from './entry.js';
import type { InstanceTable } from './instance-table.js';
import type { NodeContacts } from './node-contacts.js';

/**
 * Tracks which node holds each instance's watch stream, the long-lived connection over which a node can ask the
 * instance for a heartbeat. Only the holder can check an instance in that way, so the other nodes need to know the
 * holder, in order to take over when it becomes unreachable.
 *
 * A node's statement that it holds a stream is called a claim. A claim is repeated with each heartbeat and is never
 * saved. Until other nodes have received a claim, only the holder checks the instance.
 */
export class StreamHolders {
  /**
   * Announces an instance whenever `entry.stream`, which names the node that holds its watch stream, is updated, so
   * that other nodes can be told.
   */
  readonly claims: Feed<[Entry]> = new Feed();
  /**
   * Fires when this node loses contact with another node. That node can then no longer rely on this one to check the
   * instances whose watch streams are open here.
   */
  readonly cutOffs: Feed<[]> = new Feed();
  /**
   * The states of the watch streams that are open to this node, by instance. An instance can have several, and the
   * latest comes last.
   */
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

  /** Records that an instance has opened a stream to this node. Returns the function to call when the stream ends. */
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

  /** Fires `cutOffs` if contact with a node has just been lost. It must be called several times a second. */
  step(): void {
    if (this.contacts.step()) this.cutOffs.emit();
  }

  /**
   * Makes `claims` announce again each instance that has a watch stream open to this node, for a node that may have
   * missed the first announcement.
   */
  repeatAll(): void {
    for (const key of this.held.keys()) {
      const { app, id } = nameOf(key);
      const entry = this.table.get(app, id);
      if (entry) this.repeat(entry);
    }
  }

  /**
   * Records the state that the instance's watch stream to `node` had `ageMs` ago. An older state never replaces a newer
   * one, and the end of a stream to one node does not replace an open stream to another.
   */
  take(entry: Entry, node: string, ageMs: number, state: StreamState): void {
    const at = this.clock.monotonicMs() - ageMs;
    const known = entry.stream;
    if (known && (at < known.at || (state === 'ended' && known.state !== 'ended' && node !== known.node)))
      return;
    entry.stream = { node, at, state };
    this.claims.emit(entry);
  }

  /**
   * Returns the monotonic time at which the node that holds the instance's stream was last known to be running.
   * Returns `undefined` unless another node, which this node knows of, holds an open stream.
   */
  holderHeardAt({ stream }: Entry): number | undefined {
    return stream && stream.state !== 'ended' ? this.contacts.heardAt(stream.node) : undefined;
  }

  private repeat(entry: Entry): void {
    const state = this.held.size > 0 && this.held.get(keyOf(entry.record.app, entry.record.id))?.at(-1);
    if (state) this.take(entry, this.nodeId, 0, state);
  }
}
