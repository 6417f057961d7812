import { joinPath } from './file-tree.js';
import type { DiskFile, DiskFolder } from './folder-reader.js';

const LINE_BREAK = 0x0a;
/** A file that is written during this many of a folder's waits in a row is busy, until it is left alone for as long. */
const BUSY_WAITS = 4;
const MAX_COUNTED_PATHS = 10_000;

export interface DoubtTimes {
  /** How long a file must have been left alone before it is read. */
  readonly quietMs: number;
  /** How long a file that has lost its final line break is taken to be half written. */
  readonly cutShortMs: number;
  /** How long a file that has become empty is taken to be half written. */
  readonly emptiedMs: number;
}

/**
 * Knows which files of a folder are taken to be half written: those that somebody keeps writing to, and those that
 * look cut short. Such a file keeps its last version, and nothing waits for it.
 */
export class FileDoubts {
  private readonly busy = new Map<string, NodeJS.Timeout>();
  /** A file has no timer once its time of doubt is over. */
  private readonly cutShort = new Map<string, { readonly ms: number; readonly timer?: NodeJS.Timeout }>();
  /** For each path of the current and the previous wait, the number of waits in a row in which it was written. */
  private written = new Map<string, number>();
  private writtenBefore = new Map<string, number>();

  /** `readAgain` is called when the doubt about a file has ended. */
  constructor(
    private readonly times: DoubtTimes,
    private readonly readAgain: (path: string) => void,
  ) {}

  /** Notes that a path has been written, and returns whether it is busy. */
  noteWrite(path: string): boolean {
    if (this.busy.get(path)?.refresh()) return true;
    const waits = (this.writtenBefore.get(path) ?? 0) + 1;
    if (this.written.size < MAX_COUNTED_PATHS) this.written.set(path, waits);
    if (waits <= BUSY_WAITS) return false;
    const end = (): void => {
      for (const paths of [this.busy, this.written, this.writtenBefore]) paths.delete(path);
      this.readAgain(path);
    };
    this.busy.set(path, setTimeout(end, BUSY_WAITS * this.times.quietMs).unref());
    return true;
  }

  isBusy(path: string): boolean {
    return this.busy.has(path);
  }

  /** Is called when the folder begins a wait for quiet. */
  nextWait(): void {
    this.writtenBefore = this.written;
    this.written = new Map();
  }

  /** Is called when everything that has happened in the folder has been read. */
  settle(): void {
    this.written.clear();
    this.writtenBefore.clear();
    for (const [path, { timer }] of this.cutShort) if (!timer) this.cutShort.delete(path);
  }

  /** Whether a version that has just been read looks cut short, and has not done so for long enough to be believed. */
  looksCutShort(path: string, file: DiskFile, previous: DiskFile | undefined): boolean {
    const doubtMs = this.doubtMs(file, previous);
    const doubt = this.cutShort.get(path);
    if (doubtMs > (doubt?.ms ?? 0)) {
      clearTimeout(doubt?.timer);
      const end = (): void => {
        this.cutShort.set(path, { ms: doubtMs });
        this.readAgain(path);
      };
      this.cutShort.set(path, { ms: doubtMs, timer: setTimeout(end, doubtMs).unref() });
      return true;
    }
    if (doubtMs > 0 && doubt?.timer) return true;
    clearTimeout(doubt?.timer);
    this.cutShort.delete(path);
    return false;
  }

  /** Whether `now` has every file of `earlier`, and none of them is in doubt or looks cut short beside its earlier self. */
  hasAllBack(earlier: DiskFolder | undefined, now: DiskFolder | undefined, folder: string = ''): boolean {
    return [...(earlier?.entries ?? [])].every(([name, before]) => {
      const path = joinPath(folder, name);
      const node = now?.entries.get(name);
      if (before.type === 'folder')
        return this.hasAllBack(before, node?.type === 'folder' ? node : undefined, path);
      if (node === undefined || this.busy.has(path) || this.cutShort.get(path)?.timer) return false;
      return before.type !== 'file' || node.type !== 'file' || this.doubtMs(node, before) === 0;
    });
  }

  close(): void {
    for (const timer of this.busy.values()) clearTimeout(timer);
    for (const { timer } of this.cutShort.values()) clearTimeout(timer);
  }

  private doubtMs({ content }: DiskFile, previous: DiskFile | undefined): number {
    const before = previous?.content;
    if (typeof content === 'string' || typeof before !== 'object' || before.length === 0) return 0;
    if (content.length === 0) return this.times.emptiedMs;
    return before.at(-1) === LINE_BREAK && content.at(-1) !== LINE_BREAK ? this.times.cutShortMs : 0;
  }
}
