import type { InstanceName } from '#protocol';
import { Feed } from '../registry/change-log.js';
import { type Frame, FrameJoiner } from './frame.js';
import { concerns, type History, type Interest } from './history.js';
import type { Snapshot } from './snapshot.js';

/**
 * The event streams are written in turns, so that none holds up the others. A turn ends once it has about
 * this many bytes to write, and examines at most `TURN_ITEMS` snapshot slices and changes.
 */
const TURN_BYTES = 64 * 1024;
const TURN_ITEMS = 256;

/** The members of Node's `ServerResponse` that a `Watcher` needs in order to write its event stream. */
export interface Sink {
  readonly writableLength: number;
  /**
   * Returns false when the buffer is full, after which nothing more should be written until the `drain`
   * event.
   */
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
  /**
   * True if the instance has promised to send a heartbeat to every node when this stream falls silent, or
   * when it is asked to.
   */
  readonly renewsEverywhere?: boolean;
  readonly position: string | undefined;
  readonly gzip: boolean;
}

/**
 * Returns the `synced` or `ping` message that tells a client the position of `cursor`, from which it can
 * later resume.
 */
export type PositionFrames = (type: 'synced' | 'ping', cursor: number) => Frame;

/**
 * One client's event stream. It sends the snapshot, if the client needs one, and then the changes from the
 * shared history, and remembers how far it has got in each.
 */
export class Watcher {
  /**
   * Fires once when the stream is over. `byNode` is true if this node ended it, and not the client or the
   * network.
   */
  readonly closed: Feed<[byNode: boolean]> = new Feed();
  /**
   * The time on the monotonic clock at which the sink's buffer filled up, or `undefined` while it has room.
   */
  private blockedAt: number | undefined = undefined;
  /** A message that is held back until the next ping is due. */
  private withNextPing: Frame | undefined = undefined;
  /**
   * The message to send as soon as the client has been sent every change: `synced` the first time, and later
   * `ping` whenever one is due.
   */
  private owed: 'synced' | 'ping' | undefined = 'synced';
  private readonly joiner: FrameJoiner;
  private readonly notices = new Set<Frame>();
  private nextSlice = 0;

  constructor(
    readonly sink: Sink,
    readonly subscription: Subscription,
    private lastChange: number,
    private snapshot: Snapshot | undefined,
    /** The time at which the next ping is due, on the monotonic clock. */
    private pingAt: number,
  ) {
    this.joiner = new FrameJoiner(subscription.gzip);
  }

  /** The number of the last change in the history that this stream has sent or skipped. */
  get cursor(): number {
    return this.lastChange;
  }

  get isSendingSnapshot(): boolean {
    return this.snapshot !== undefined;
  }

  /** Whether the sink's buffer is full, so that nothing may be written until `unblock` is called. */
  get isBlocked(): boolean {
    return this.blockedAt !== undefined;
  }

  blockedForMs(now: number): number {
    return now - (this.blockedAt ?? now);
  }

  unblock(): void {
    this.blockedAt = undefined;
  }

  /**
   * Queues a message that is sent at the start of this stream's next turn, ahead of any snapshot or change.
   */
  notify(frame: Frame): void {
    this.notices.add(frame);
  }

  notifyWithNextPing(frame: Frame): void {
    this.withNextPing = frame;
  }

  isPingDue(now: number): boolean {
    return now >= this.pingAt;
  }

  /**
   * Queues a ping, unless the `synced` message, which ends the client's catching up, is still to be sent and
   * can serve as one.
   */
  queuePing(nextPingAt: number): void {
    this.pingAt = nextPingAt;
    this.owed ??= 'ping';
    if (this.withNextPing) this.notify(this.withNextPing);
    this.withNextPing = undefined;
  }

  /**
   * Writes one batch of limited size, and returns true if more is waiting. The caller must have checked that
   * the history still holds every change after `cursor`.
   */
  takeTurn(history: History, positionFrames: PositionFrames, now: number): boolean {
    const { joiner } = this;
    for (const notice of this.notices) joiner.add(notice);
    this.notices.clear();
    let hasMore = true;
    for (let items = 0; hasMore && items < TURN_ITEMS && joiner.pendingBytes < TURN_BYTES; items++)
      hasMore = this.advance(history);
    if (!hasMore && this.owed) {
      joiner.add(positionFrames(this.owed, this.cursor));
      this.owed = undefined;
    }
    if (joiner.pendingBytes > 0 && !this.writeNow(joiner.take())) this.blockedAt = now;
    return hasMore;
  }

  /**
   * Ends the stream. If the client has not yet read what was written, the connection is destroyed instead, so
   * that a slow client cannot delay a shutdown.
   */
  end(): void {
    if (this.sink.writableLength > 0) this.sink.destroy();
    else this.sink.end(this.joiner.finish());
  }

  /**
   * Writes the chunks and flushes them at once. Without the explicit `cork` and `uncork`, Node's HTTP
   * response would hold them until the next tick. Returns false if the sink's buffer is now full.
   */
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
    const frame = history.frameAt(++this.lastChange, interest);
    if (frame) this.joiner.add(frame);
    return true;
  }
}
