import { type Instance, serviceNamesOf, type WatchStart } from '#protocol';
import { Frame } from './frame.js';

/**
 * The lower-case names of the services that a client follows on its stream, or `undefined` if it follows all.
 */
export type Interest = ReadonlySet<string> | undefined;

export function concerns(interest: Interest, names: readonly string[]): boolean {
  return interest ? names.some((name) => interest.has(name)) : names.length > 0;
}

/**
 * An estimate of the memory that one stored change takes besides its text: its own objects, and two `Buffer`
 * objects.
 */
const OVERHEAD_BYTES = 1536;
/**
 * A change's text takes this multiple of its length in memory: one plain copy, and a compressed one of half
 * the size.
 */
const COPIES = 1.5;
/**
 * How long changes are kept so that a client can resume its event stream. They are dropped sooner if they
 * exceed `muster.watch.buffer-bytes`. A client that missed a dropped change gets a full snapshot instead. By
 * default, Eureka's delta keeps changes for the same time.
 */
export const RESUME_WINDOW_MS = 180_000;

interface StoredChange {
  readonly namesBefore: readonly string[];
  readonly namesAfter: readonly string[];
  readonly put: Frame | undefined;
  readonly remove: Frame | undefined;
  /** The total estimated size in bytes of all changes that were appended before this one. */
  readonly offset: number;
  /** The time of the change, on the monotonic clock. */
  readonly at: number;
}

/**
 * Keeps the registry's recent changes, numbered in order, for all event streams together. Each stream has
 * only a cursor, which is the number of the last change that it has passed, so a slow client needs no buffer
 * of its own.
 */
export class History {
  private readonly changes = new Map<number, StoredChange>();
  private last = 0;
  private offset = 0;

  constructor(
    private readonly runId: string,
    private readonly maxBytes: number,
  ) {}

  get latest(): number {
    return this.last;
  }

  private get oldest(): number {
    return this.last - this.changes.size + 1;
  }

  /**
   * Whether every change after `cursor` is still stored, so that a stream can continue from there without a
   * gap.
   */
  reaches(cursor: number): boolean {
    return cursor <= this.last && this.last - cursor <= this.changes.size;
  }

  /**
   * Returns the share of `maxBytes` that the changes after `cursor` take, or `Infinity` if some of them have
   * been dropped.
   */
  shareAfter(cursor: number): number {
    if (!this.reaches(cursor)) return Infinity;
    return (this.offset - (this.changes.get(cursor + 1)?.offset ?? this.offset)) / this.maxBytes;
  }

  positionOf(cursor: number): string {
    return `${this.runId}.${cursor}`;
  }

  /**
   * Converts the position that a reconnecting client sends into a cursor. If the stream cannot be resumed
   * there, returns the reason: the client sent no position, the position is from another process, or the
   * changes after it are gone.
   */
  locate(position: string | undefined): number | Exclude<WatchStart, 'resumed'> {
    if (!position) return 'new';
    const [, runId, cursor] = /^(.+)\.(\d{1,15})$/.exec(position) ?? [];
    if (runId !== this.runId) return 'other-run';
    return this.reaches(Number(cursor)) ? Number(cursor) : 'too-old';
  }

  append(before: Instance | undefined, after: Instance | undefined, at: number): void {
    const position = this.positionOf(++this.last);
    const put = after && new Frame({ type: 'put', position, instance: after });
    const remove =
      before && new Frame({ type: 'remove', position, instance: { app: before.app, id: before.id } });
    const bytes = OVERHEAD_BYTES + COPIES * ((put ?? remove)?.segment(false).bytes.length ?? 0);
    const namesBefore = before ? serviceNamesOf(before) : [];
    const namesAfter = after ? serviceNamesOf(after) : [];
    this.changes.set(this.last, { namesBefore, namesAfter, put, remove, offset: this.offset, at });
    this.offset += bytes;
    while (this.changes.size > 1 && this.shareAfter(this.oldest - 1) > 1) this.changes.delete(this.oldest);
  }

  /**
   * Drops the changes that are older than the resume window. Changes after the cursor `neededFrom` are kept
   * regardless, because an open stream has yet to send them.
   */
  expire(now: number, neededFrom: number): void {
    while (this.oldest <= neededFrom && now - this.changes.get(this.oldest)!.at >= RESUME_WINDOW_MS)
      this.changes.delete(this.oldest);
  }

  /**
   * Returns the message about change number `cursor` for a client that follows the services in `interest`, or
   * `undefined` if the change concerns none of them. If an instance no longer has a service name that the
   * client follows, as after a change of its virtual address, the client is told that the instance was
   * removed.
   */
  frameAt(cursor: number, interest: Interest): Frame | undefined {
    const { namesBefore, namesAfter, put, remove } = this.changes.get(cursor)!;
    if (concerns(interest, namesAfter)) return put;
    return concerns(interest, namesBefore) ? remove : undefined;
  }
}
