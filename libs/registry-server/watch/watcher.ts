import type { InstanceName } from '#protocol';
import { type Frame, FrameJoiner } from './frame.js';
import { concerns, type History, type Interest } from './history.js';
import type { Snapshot } from './snapshot.js';

/** One turn writes about this much, and looks at no more than so many slices and changes. */
const TURN_BYTES = 64 * 1024;
const TURN_ITEMS = 256;

/** The part of an HTTP response that a watcher uses. */
export interface Sink {
  readonly writableLength: number;
  /** False asks for a pause until `drain`. */
  write(bytes: Buffer): boolean;
  cork?(): void;
  uncork?(): void;
  end(bytes: Buffer): unknown;
  destroy(): unknown;
  on(event: 'drain' | 'close', listener: () => void): unknown;
}

export interface Subscription {
  readonly interest: Interest;
  readonly instance: InstanceName | undefined;
  /** The instance sends every node a heartbeat when this stream falls silent, or when it is asked to. */
  readonly renewsEverywhere?: boolean;
  readonly position: string | undefined;
  readonly gzip: boolean;
}

/** Frames that say where a watcher is. */
export type Marks = (type: 'synced' | 'ping', cursor: number) => Frame;

/** One reader's place in the snapshot and the history. */
export class Watcher {
  /** Since when the sink has wanted a pause, on the monotonic clock. */
  blockedAt: number | undefined = undefined;
  pingAt: number = 0;
  wantsPing: boolean = false;
  /** Goes out with the next ping. */
  withNextPing: Frame | undefined = undefined;
  private readonly joiner: FrameJoiner;
  private readonly notices = new Set<Frame>();
  private nextSlice = 0;
  private isSynced = false;

  constructor(
    readonly sink: Sink,
    readonly subscription: Subscription,
    public cursor: number,
    public snapshot: Snapshot | undefined,
  ) {
    this.joiner = new FrameJoiner(subscription.gzip);
  }

  /** Goes out first in the next turn. */
  notify(frame: Frame): void {
    this.notices.add(frame);
  }

  /** Writes one bounded batch. True when there is more. The history must still reach the cursor. */
  takeTurn(history: History, marks: Marks, now: number): boolean {
    const { joiner } = this;
    for (const notice of this.notices) joiner.add(notice);
    this.notices.clear();
    let hasMore = true;
    for (let items = 0; hasMore && items < TURN_ITEMS && joiner.pendingBytes < TURN_BYTES; items++)
      hasMore = this.advance(history);
    if (!hasMore && (this.wantsPing || !this.isSynced)) {
      joiner.add(marks(this.isSynced ? 'ping' : 'synced', this.cursor));
      this.isSynced = true;
      this.wantsPing = false;
    }
    if (joiner.pendingBytes > 0 && !this.writeNow(joiner.take())) this.blockedAt = now;
    return hasMore;
  }

  /** Does not wait for a reader that has yet to take what was written. */
  end(): void {
    if (this.sink.writableLength > 0) this.sink.destroy();
    else this.sink.end(this.joiner.finish());
  }

  /** Left to itself, a response holds what is written until the next tick. */
  private writeNow(chunks: readonly Buffer[]): boolean {
    this.sink.cork?.();
    let hasRoom = true;
    for (const chunk of chunks) hasRoom = this.sink.write(chunk);
    this.sink.uncork?.();
    return hasRoom;
  }

  private advance(history: History): boolean {
    const { interest, gzip } = this.subscription;
    const slice = this.snapshot?.[gzip && !interest ? 'merged' : 'byName'].at(this.nextSlice++);
    if (slice) {
      if (concerns(interest, slice.names)) this.joiner.add(slice.frame);
      return true;
    }
    this.snapshot = undefined;
    if (this.cursor === history.latest) return false;
    const frame = history.frameAt(++this.cursor, interest);
    if (frame) this.joiner.add(frame);
    return true;
  }
}
