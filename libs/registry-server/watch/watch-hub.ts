import { Slicer, type Steps } from '#common';
import { atEndOfTurn } from '../http/reply.js';
import type { RegistryCore } from '../registry/registry-core.js';
import { Frame } from './frame.js';
import { History } from './history.js';
import { Snapshot } from './snapshot.js';
import type { WatchSettings } from './watch-settings.js';
import { type Marks, type Sink, type Subscription, Watcher } from './watcher.js';

/** A watcher that takes nothing for this long is cut off, even if nothing changes. */
export const STALL_LIMIT_MS = 30_000;
const SLICE_MS = 4;
const SNAPSHOT_IDLE_MS = 10_000;
/** A snapshot is shared until replaying what followed it costs a quarter of a new one, or at least this many. */
const MIN_REPLAY = 64;

export interface WatchCounts {
  /** Open now. The rest count since the start. */
  readonly watchers: number;
  readonly snapshots: number;
  readonly resumes: number;
  /** For falling behind or stalling. */
  readonly cutOffs: number;
  /** At the limit of watchers. */
  readonly rejections: number;
}

/** Told once that a stream is over, and whether it was this node that ended it. */
export type OnClose = (byNode: boolean) => void;

/** Serves all watchers in turn, a few milliseconds at a time. Until the first one comes it does nothing at all. */
export class WatchHub {
  private readonly history: History;
  private readonly slicer: Slicer;
  private readonly startedAt: number;
  private readonly watchers = new Map<Watcher, OnClose>();
  private readonly queue = new Set<Watcher>();
  private readonly totals = { snapshots: 0, resumes: 0, cutOffs: 0, rejections: 0 };
  private readonly latestMarks = new Map<string, { cursor: number; frame: Frame }>();
  private snapshot: Snapshot | undefined;
  private snapshotUsedAt = 0;
  private hasChanges = false;
  private turn: NodeJS.Immediate | undefined;
  private unsubscribe: (() => void) | undefined;

  constructor(
    private readonly core: RegistryCore,
    private readonly settings: WatchSettings,
  ) {
    this.history = new History(core.nodeId, settings.bufferBytes);
    this.slicer = new Slicer(core.clock, undefined, SLICE_MS);
    this.startedAt = core.clock.monotonicMs();
  }

  get counts(): WatchCounts {
    return { watchers: this.watchers.size, ...this.totals };
  }

  /** False, and counted, at the limit. */
  admits(): boolean {
    if (this.watchers.size < this.settings.maxWatchers) return true;
    this.totals.rejections++;
    return false;
  }

  open(sink: Sink, subscription: Subscription, onClose: OnClose): Watcher {
    this.follow();
    const now = this.core.clock.monotonicMs();
    const found = this.history.locate(subscription.position);
    const resumes = typeof found === 'number';
    const snapshot = resumes || subscription.interest?.size === 0 ? undefined : this.sharedSnapshot(now);
    const cursor = resumes ? found : (snapshot?.cursor ?? this.history.latest);
    const watcher = new Watcher(sink, subscription, cursor, snapshot);
    const keepAliveMs = this.settings.keepAliveInterval;
    watcher.pingAt = now + keepAliveMs;
    this.totals[resumes ? 'resumes' : 'snapshots']++;
    this.watchers.set(watcher, onClose);
    sink.on('close', () => this.forget(watcher, false));
    sink.on('drain', () => {
      watcher.blockedAt = undefined;
      this.wake(watcher);
    });
    const uptimeMs = Math.floor(now - this.startedAt);
    this.notify(
      watcher,
      new Frame({ type: 'hello', start: resumes ? 'resumed' : found, keepAliveMs, uptimeMs }),
    );
    return watcher;
  }

  notify(watcher: Watcher, frame: Frame): void {
    watcher.notify(frame);
    this.wake(watcher);
  }

  /** Asks each instance to renew on every node. The requests go with the pings, which spreads the answers. */
  askToRenewEverywhere(): void {
    const frame = new Frame({ type: 'renew', everywhere: true });
    for (const watcher of this.watchers.keys())
      if (watcher.subscription.instance) watcher.withNextPing = frame;
  }

  /** One slice of writing. True when more is due, in which case the next one has been scheduled. */
  pump(): boolean {
    clearImmediate(this.turn);
    this.turn = undefined;
    if (this.hasChanges) for (const watcher of this.watchers.keys()) this.queue.add(watcher);
    this.hasChanges = false;
    this.slicer.slice(this.writeInTurn(this.core.clock.monotonicMs()));
    if (this.queue.size > 0) this.schedule();
    return this.queue.size > 0;
  }

  private *writeInTurn(began: number): Steps<void> {
    for (const watcher of this.queue) {
      this.queue.delete(watcher);
      if (!this.history.reaches(watcher.cursor)) this.cutOff(watcher);
      else if (watcher.blockedAt === undefined && watcher.takeTurn(this.history, this.marks, began))
        this.queue.add(watcher);
      yield;
    }
  }

  /** Sends the pings that are due and lets go of what is stuck or unused. Call it several times a second. */
  tick(): void {
    const now = this.core.clock.monotonicMs();
    let hindmost = this.history.latest;
    for (const watcher of this.watchers.keys()) {
      hindmost = Math.min(hindmost, watcher.cursor);
      if (watcher.snapshot) this.snapshotUsedAt = now;
      if (now - (watcher.blockedAt ?? now) >= STALL_LIMIT_MS) this.cutOff(watcher);
      else if (now >= watcher.pingAt) {
        watcher.pingAt = now + this.settings.keepAliveInterval;
        watcher.wantsPing = true;
        if (watcher.withNextPing) watcher.notify(watcher.withNextPing);
        watcher.withNextPing = undefined;
        this.wake(watcher);
      }
    }
    if (now - this.snapshotUsedAt >= SNAPSHOT_IDLE_MS) this.snapshot = undefined;
    this.history.expire(now, hindmost);
  }

  close(): void {
    this.unsubscribe?.();
    clearImmediate(this.turn);
    for (const watcher of this.watchers.keys()) {
      this.forget(watcher, true);
      watcher.end();
    }
  }

  private follow(): void {
    this.unsubscribe ??= this.core.table.changes.subscribe(({ before, after }) => {
      if (before === after) return;
      this.history.append(before, after, this.core.clock.monotonicMs());
      // Ahead of the writer's own reply, which nobody is in a hurry for.
      if (!this.hasChanges) atEndOfTurn(() => this.hasChanges && this.pump());
      this.hasChanges = true;
    });
  }

  private sharedSnapshot(now: number): Snapshot {
    const { history, snapshot } = this;
    const { table } = this.core;
    this.snapshotUsedAt = now;
    if (snapshot) {
      const replay = history.latest - snapshot.cursor;
      // The history must have room for as many changes again, or a newcomer would soon be cut off.
      const hasRoom = history.shareAfter(snapshot.cursor) <= 0.5;
      if (hasRoom && replay <= Math.max(MIN_REPLAY, table.size / 4)) return snapshot;
    }
    return (this.snapshot = new Snapshot(table, history.latest));
  }

  private readonly marks: Marks = (type, cursor) => {
    const known = this.latestMarks.get(type);
    if (known?.cursor === cursor) return known.frame;
    const frame = new Frame({ type, position: this.history.positionOf(cursor) });
    this.latestMarks.set(type, { cursor, frame });
    return frame;
  };

  private wake(watcher: Watcher): void {
    if (!this.watchers.has(watcher)) return;
    this.queue.add(watcher);
    this.schedule();
  }

  private schedule(): void {
    this.turn ??= setImmediate(() => this.pump());
  }

  private cutOff(watcher: Watcher): void {
    this.totals.cutOffs++;
    this.forget(watcher, true);
    watcher.sink.destroy();
  }

  private forget(watcher: Watcher, byNode: boolean): void {
    const onClose = this.watchers.get(watcher);
    this.watchers.delete(watcher);
    this.queue.delete(watcher);
    onClose?.(byNode);
  }
}
