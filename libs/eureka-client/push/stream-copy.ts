import { type Instance, keyOf, unreadableInStream, type WatchHello, type WatchMessage } from '#protocol';
import type { LocalRegistry, Removal } from '../discovery/local-registry.js';
import type { Clock } from '#common';

interface Opening {
  readonly node: string;
  readonly hello: WatchHello;
  /** By application and id. */
  readonly changes: Map<string, Instance | Removal>;
}

/** Feeds the local copy from one stream after another. Callers never see half a snapshot. */
export class StreamCopy {
  /** Where the next stream may resume. */
  position: string | undefined;
  private opening: Opening | undefined;
  private fed: { readonly node: string; readonly at: number } | undefined;

  constructor(
    private readonly local: LocalRegistry,
    private readonly clock: Clock,
  ) {}

  /** After a poll has written to the copy, no position describes it. */
  notePoll(node: string): void {
    this.position = undefined;
    this.fed = { node, at: this.clock.monotonicMs() };
  }

  /** `beforeSync` is called just before a stream first writes to the copy. Resolves when the copy has it all. */
  take(node: string, messages: readonly WatchMessage[], beforeSync: () => void): Promise<void> {
    const live: (Instance | Removal)[] = [];
    const note = (change: Instance | Removal): unknown =>
      this.opening ? this.opening.changes.set(keyOf(change.app, change.id), change) : live.push(change);
    this.local.unreadable.report(unreadableInStream(messages));
    for (const message of messages) {
      if (message.type === 'hello') this.opening = { node, hello: message, changes: new Map() };
      else if (message.type === 'snapshot')
        [...message.instances, ...(message.unreadable ?? [])].forEach(note);
      else if (message.type === 'put') note(message.instance);
      else if (message.type === 'remove') note({ ...message.instance, actionType: 'DELETED' });
      else if (message.type === 'synced' && this.opening) this.sync(this.opening, beforeSync);
      if (!this.opening && 'position' in message) {
        this.position = message.position;
        this.fed = { node, at: this.clock.monotonicMs() };
      }
    }
    if (live.length > 0) void this.local.apply(live.map(announced), true);
    return this.local.settled();
  }

  private sync({ node, hello, changes }: Opening, beforeSync: () => void): void {
    const resumes = hello.start === 'resumed';
    if (this.local.isUpdating) this.position = undefined;
    if (resumes && !this.position) throw new Error('a poll overtook the stream');
    this.opening = undefined;
    beforeSync();
    if (resumes) return void this.local.apply([...changes.values()].map(announced), true);
    const { fed } = this;
    const isSameRun =
      hello.start === 'too-old' ||
      (hello.start === 'new' && fed?.node === node && hello.uptimeMs > this.clock.monotonicMs() - fed.at);
    const listed = [...changes.values()].filter(
      (change): change is Instance => change.actionType !== 'DELETED',
    );
    void this.local.replace(listed, isSameRun ? { mayHaveRestarted: false } : {});
    // What the stream itself saw leave is gone for certain, even after a restart.
    if (listed.length < changes.size) void this.local.confirmRemovals([...changes.values()]);
  }
}

function announced(change: Instance | Removal): Instance | Removal {
  return change.actionType ? change : { ...change, actionType: 'MODIFIED' };
}
