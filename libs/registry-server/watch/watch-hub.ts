import { Injectable } from '@nestjs/common';
import { Clock, Slicer, type Steps } from '#common';
import { atEndOfTurn } from '../http/reply.js';
import { NodeIdentity } from '../registry/node-identity.js';
import { RegistryView } from '../registry/registry-view.js';
import { Frame } from './frame.js';
import { History } from './history.js';
import { Snapshot } from './snapshot.js';
import { WatchSettings } from './watch-settings.js';
import { type PositionFrames, type Sink, type Subscription, Watcher } from './watcher.js';

/**
 * A stream is closed when its write buffer filled up this long ago and the client has still not drained it,
 * even if no further change is waiting.
 */
export const STALL_LIMIT_MS = 30_000;
const SLICE_MS = 4;
const SNAPSHOT_IDLE_MS = 10_000;
/**
 * New streams reuse the current snapshot, and are then sent the changes made since. A new snapshot is taken
 * when those changes outnumber both this constant and a quarter of the registry's instances, or when they
 * fill more than half of `muster.watch.buffer-bytes`.
 */
const MIN_REPLAY = 64;
const CONFIG_CHANGED = new Frame({ type: 'config' });

export interface WatchCounts {
  /** The number of streams that are open now. The other fields are totals since the node started. */
  readonly watchers: number;
  readonly snapshots: number;
  readonly resumes: number;
  /** Streams that this node closed because the client fell too far behind or stopped reading. */
  readonly cutOffs: number;
  /** Requests that were refused because `muster.watch.max-watchers` streams were already open. */
  readonly rejections: number;
}

/**
 * Writes the registry's changes to all open event streams, each of which is represented by a `Watcher`. The
 * streams take turns, and the hub yields to the event loop every few milliseconds. It records no changes
 * until the first stream opens, so a registry without Muster clients pays nothing for it.
 */
@Injectable()
export class WatchHub {
  private readonly history: History;
  private readonly slicer: Slicer;
  private readonly startedAt: number;
  private readonly watchers = new Set<Watcher>();
  private readonly queue = new Set<Watcher>();
  private readonly totals = { snapshots: 0, resumes: 0, cutOffs: 0, rejections: 0 };
  private readonly latestPositionFrames = new Map<string, { cursor: number; frame: Frame }>();
  private snapshot: Snapshot | undefined;
  private snapshotUsedAt = 0;
  private hasChanges = false;
  private turn: NodeJS.Immediate | undefined;
  private unsubscribe: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly view: RegistryView,
    node: NodeIdentity,
    private readonly settings: WatchSettings,
  ) {
    this.history = new History(node.id, settings.bufferBytes);
    this.slicer = new Slicer(clock, undefined, SLICE_MS);
    this.startedAt = clock.monotonicMs();
  }

  get counts(): WatchCounts {
    return { watchers: this.watchers.size, ...this.totals };
  }

  /** Whether there is room for another stream. If there is not, the request is counted as a rejection. */
  admits(): boolean {
    if (this.watchers.size < this.settings.maxWatchers) return true;
    this.totals.rejections++;
    return false;
  }

  open(sink: Sink, subscription: Subscription): Watcher {
    this.follow();
    const now = this.clock.monotonicMs();
    const found = this.history.locate(subscription.position);
    const resumes = typeof found === 'number';
    const snapshot = resumes || subscription.interest?.size === 0 ? undefined : this.sharedSnapshot(now);
    const cursor = resumes ? found : (snapshot?.cursor ?? this.history.latest);
    const keepAliveMs = this.settings.keepAliveInterval;
    const watcher = new Watcher(sink, subscription, cursor, snapshot, now + keepAliveMs);
    this.totals[resumes ? 'resumes' : 'snapshots']++;
    this.watchers.add(watcher);
    sink.on('close', () => this.forget(watcher, false));
    sink.on('drain', () => {
      watcher.unblock();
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

  /** Tells every stream that a source of the Config Server has changed. */
  announceConfig(): void {
    for (const watcher of this.watchers) this.notify(watcher, CONFIG_CHANGED);
  }

  /**
   * Asks each connected instance to send a heartbeat to every node. Each request is sent with that stream's
   * next ping, so that the heartbeats do not all arrive at once.
   */
  askToRenewEverywhere(): void {
    const frame = new Frame({ type: 'renew', everywhere: true });
    for (const watcher of this.watchers) if (watcher.subscription.instance) watcher.notifyWithNextPing(frame);
  }

  /**
   * Writes to the streams for a few milliseconds. Returns true if more is waiting, in which case another call
   * has been scheduled.
   */
  pump(): boolean {
    clearImmediate(this.turn);
    this.turn = undefined;
    if (this.hasChanges) for (const watcher of this.watchers) this.queue.add(watcher);
    this.hasChanges = false;
    this.slicer.slice(this.writeInTurn(this.clock.monotonicMs()));
    if (this.queue.size > 0) this.schedule();
    return this.queue.size > 0;
  }

  private *writeInTurn(began: number): Steps<void> {
    for (const watcher of this.queue) {
      this.queue.delete(watcher);
      if (!this.history.reaches(watcher.cursor)) this.cutOff(watcher);
      else if (!watcher.isBlocked && watcher.takeTurn(this.history, this.positionFrames, began))
        this.queue.add(watcher);
      yield;
    }
  }

  /**
   * Sends the pings that are due, closes stalled streams, and frees the snapshot and the changes that are no
   * longer needed. Call it several times a second.
   */
  tick(): void {
    const now = this.clock.monotonicMs();
    let slowestCursor = this.history.latest;
    for (const watcher of this.watchers) {
      slowestCursor = Math.min(slowestCursor, watcher.cursor);
      if (watcher.isSendingSnapshot) this.snapshotUsedAt = now;
      if (watcher.blockedForMs(now) >= STALL_LIMIT_MS) this.cutOff(watcher);
      else if (watcher.isPingDue(now)) {
        watcher.queuePing(now + this.settings.keepAliveInterval);
        this.wake(watcher);
      }
    }
    if (now - this.snapshotUsedAt >= SNAPSHOT_IDLE_MS) this.snapshot = undefined;
    this.history.expire(now, slowestCursor);
  }

  close(): void {
    this.unsubscribe?.();
    clearImmediate(this.turn);
    for (const watcher of this.watchers) {
      this.forget(watcher, true);
      watcher.end();
    }
  }

  private follow(): void {
    this.unsubscribe ??= this.view.changes.subscribe(({ before, after }) => {
      if (before === after) return;
      this.history.append(before, after, this.clock.monotonicMs());
      // Push the change at the end of this turn of the event loop, ahead of the reply to the request that
      // made it. The clients that route calls need the change more urgently than its sender needs the reply.
      if (!this.hasChanges)
        atEndOfTurn(() => {
          if (this.hasChanges) this.pump();
        });
      this.hasChanges = true;
    });
  }

  private sharedSnapshot(now: number): Snapshot {
    const { history, snapshot, view } = this;
    this.snapshotUsedAt = now;
    if (snapshot) {
      const replay = history.latest - snapshot.cursor;
      // The changes since the snapshot may fill at most half of the history. Otherwise a few more would push
      // the oldest out before the new stream has sent them, and the stream would be closed.
      const hasRoom = history.shareAfter(snapshot.cursor) <= 0.5;
      if (hasRoom && replay <= Math.max(MIN_REPLAY, view.size / 4)) return snapshot;
    }
    this.snapshot = new Snapshot(view, history.latest);
    return this.snapshot;
  }

  private readonly positionFrames: PositionFrames = (type, cursor) => {
    const known = this.latestPositionFrames.get(type);
    if (known?.cursor === cursor) return known.frame;
    const frame = new Frame({ type, position: this.history.positionOf(cursor) });
    this.latestPositionFrames.set(type, { cursor, frame });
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
    this.queue.delete(watcher);
    if (this.watchers.delete(watcher)) watcher.closed.emit(byNode);
  }
}
