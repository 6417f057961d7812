import type { Clock } from '#common';
import { type Instance, keyOf, unreadableInStream, type WatchHello, type WatchMessage } from '#protocol';
import type { LocalRegistry, Removal } from '../discovery/local-registry.js';

type Change = Instance | Removal;

/** What a stream has sent since its `hello` message. It is held back until the stream sends `synced`. */
interface CatchUp {
  readonly node: string;
  readonly hello: WatchHello;
  /** The latest change of each instance, by application and instance id. */
  readonly changes: Map<string, Change>;
}

/**
 * Writes the messages of the registry's event stream to the client's local copy of the registry. A stream begins with
 * `hello`, sends a snapshot or the changes that the client missed, and then sends `synced`. All of that is applied as
 * one update, so that a lookup never sees half a snapshot. Later changes are applied as they arrive.
 */
export class StreamCopy {
  private resumePosition: string | undefined;
  private catchUp: CatchUp | undefined;
  /** The node that last updated the copy, by stream or by poll, and the monotonic time at which it did. */
  private lastUpdate: { readonly node: string; readonly at: number } | undefined;

  constructor(
    private readonly local: LocalRegistry,
    private readonly clock: Clock,
  ) {}

  /** The id of the event after which the next stream can resume, or `undefined` if it must send a whole snapshot. */
  get position(): string | undefined {
    return this.resumePosition;
  }

  /** Makes the next stream start with a whole snapshot. */
  forgetPosition(): void {
    this.resumePosition = undefined;
  }

  /**
   * Notes that a poll has written to the copy. The copy then no longer matches the last event received, so the next
   * stream must send a whole snapshot.
   */
  notePoll(node: string): void {
    this.forgetPosition();
    this.lastUpdate = { node, at: this.clock.monotonicMs() };
  }

  /**
   * Takes one batch of messages, and resolves when the copy has finished the updates that the batch caused.
   * `beforeSync` is called just before a stream first writes to the copy.
   */
  take(node: string, messages: readonly WatchMessage[], beforeSync: () => void): Promise<void> {
    const live: Change[] = [];
    this.local.unreadable.report(unreadableInStream(messages));
    for (const message of messages) {
      if (message.type === 'hello') this.catchUp = { node, hello: message, changes: new Map() };
      else if (message.type === 'synced' && this.catchUp) this.applyCatchUp(this.catchUp, beforeSync);
      for (const change of changesIn(message)) {
        if (this.catchUp) this.catchUp.changes.set(keyOf(change.app, change.id), change);
        else live.push(change);
      }
      if (!this.catchUp && 'position' in message) {
        this.resumePosition = message.position;
        this.lastUpdate = { node, at: this.clock.monotonicMs() };
      }
    }
    if (live.length > 0) void this.local.apply(live.map(withActionType), true);
    return this.local.settled();
  }

  private applyCatchUp({ node, hello, changes }: CatchUp, beforeSync: () => void): void {
    const resumes = hello.start === 'resumed';
    // An update that is still running comes from a poll. The copy is then no longer what the stream resumed from.
    if (this.local.isUpdating) this.forgetPosition();
    if (resumes && !this.resumePosition) throw new Error('a poll overtook the stream');
    this.catchUp = undefined;
    beforeSync();
    const all = [...changes.values()];
    if (resumes) {
      void this.local.apply(all.map(withActionType), true);
      return;
    }
    const listed = all.filter((change): change is Instance => change.actionType !== 'DELETED');
    void this.local.replace(listed, this.isSameRun(node, hello) ? { mayHaveRestarted: false } : {});
    // After a possible restart, the copy keeps the instances that the snapshot lacks for a while. An instance whose
    // removal the stream announced is certainly gone, so it is dropped at once.
    if (listed.length < all.length) void this.local.confirmRemovals(all);
  }

  /**
   * Whether the node has certainly not restarted since it last updated the copy. That is so if the node recognised
   * the id of the client's last event and only found it too old to resume from, or if the node has been up since
   * before that update.
   */
  private isSameRun(node: string, { start, uptimeMs }: WatchHello): boolean {
    if (start === 'too-old') return true;
    const { lastUpdate } = this;
    return (
      start === 'new' && lastUpdate?.node === node && uptimeMs > this.clock.monotonicMs() - lastUpdate.at
    );
  }
}

function changesIn(message: WatchMessage): readonly Change[] {
  switch (message.type) {
    case 'snapshot':
      return [...message.instances, ...(message.unreadable ?? [])];
    case 'put':
      return [message.instance];
    case 'remove':
      return [{ ...message.instance, actionType: 'DELETED' }];
    default:
      return [];
  }
}

/** `LocalRegistry.apply` ignores an instance that has no action type, and the stream's instances may have none. */
function withActionType(change: Change): Change {
  return change.actionType ? change : { ...change, actionType: 'MODIFIED' };
}
