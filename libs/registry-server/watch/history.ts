import { type Instance, serviceNamesOf, type WatchStart } from '#protocol';
import { Frame } from './frame.js';

/** Lower-case names; `undefined` for all. */
export type Interest = ReadonlySet<string> | undefined;

export function concerns(interest: Interest, names: readonly string[]): boolean {
  return interest ? names.some((name) => interest.has(name)) : names.length > 0;
}

/** What a change holds in memory besides its text: its objects, and those of two buffers. */
const OVERHEAD_BYTES = 1536;
/** Its text is held as it is, and deflated to about half of that. */
const COPIES = 1.5;
/** A reader that has been away for longer takes a snapshot. Eureka's delta goes back as far. */
export const RESUME_WINDOW_MS = 180_000;

interface Step {
  readonly namesBefore: readonly string[];
  readonly namesAfter: readonly string[];
  readonly put: Frame | undefined;
  readonly remove: Frame | undefined;
  /** The bytes of all changes before this one. */
  readonly offset: number;
  /** On the monotonic clock. */
  readonly at: number;
}

/** The latest changes, numbered. A watcher is a cursor into them, so a slow one costs no buffer of its own. */
export class History {
  private readonly steps = new Map<number, Step>();
  private last = 0;
  private offset = 0;

  constructor(
    private readonly run: string,
    private readonly maxBytes: number,
  ) {}

  get latest(): number {
    return this.last;
  }

  private get oldest(): number {
    return this.last - this.steps.size + 1;
  }

  /** Whether every change after `cursor` is still here. */
  reaches(cursor: number): boolean {
    return cursor <= this.last && this.last - cursor <= this.steps.size;
  }

  /** How much of the buffer the changes after `cursor` fill; `Infinity` once some are gone. */
  shareAfter(cursor: number): number {
    if (!this.reaches(cursor)) return Infinity;
    return (this.offset - (this.steps.get(cursor + 1)?.offset ?? this.offset)) / this.maxBytes;
  }

  positionOf(cursor: number): string {
    return `${this.run}.${cursor}`;
  }

  /** The cursor at a reader's position, or why there is none. */
  locate(position: string | undefined): number | Exclude<WatchStart, 'resumed'> {
    if (!position) return 'new';
    const [, run, cursor] = /^(.+)\.(\d{1,15})$/.exec(position) ?? [];
    if (run !== this.run) return 'other-run';
    return this.reaches(Number(cursor)) ? Number(cursor) : 'too-old';
  }

  append(before: Instance | undefined, after: Instance | undefined, at: number): void {
    const position = this.positionOf(++this.last);
    const put = after && new Frame({ type: 'put', position, instance: after });
    const remove =
      before && new Frame({ type: 'remove', position, instance: { app: before.app, id: before.id } });
    const bytes = OVERHEAD_BYTES + COPIES * ((put ?? remove)?.segment(false).bytes.length ?? 0);
    const [namesBefore, namesAfter] = [
      before ? serviceNamesOf(before) : [],
      after ? serviceNamesOf(after) : [],
    ];
    this.steps.set(this.last, { namesBefore, namesAfter, put, remove, offset: this.offset, at });
    this.offset += bytes;
    while (this.steps.size > 1 && this.shareAfter(this.oldest - 1) > 1) this.steps.delete(this.oldest);
  }

  /** Lets go of the changes that are too old to resume from, except those after `neededFrom`. */
  expire(now: number, neededFrom: number): void {
    while (this.oldest <= neededFrom && now - this.steps.get(this.oldest)!.at >= RESUME_WINDOW_MS)
      this.steps.delete(this.oldest);
  }

  /** An instance that gives up the name under which a watcher follows it is, to that watcher, removed. */
  frameAt(cursor: number, interest: Interest): Frame | undefined {
    const { namesBefore, namesAfter, put, remove } = this.steps.get(cursor)!;
    if (concerns(interest, namesAfter)) return put;
    return concerns(interest, namesBefore) ? remove : undefined;
  }
}
