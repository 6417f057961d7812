import type { Stats } from 'node:fs';
import { realpath } from 'node:fs/promises';
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { untilAborted, withDeadline } from '#common';
import { type DoubtTimes, FileDoubts } from './file-doubts.js';
import { FolderHold, hasFiles, type HoldTimes } from './folder-hold.js';
import {
  codeOf,
  type Dirt,
  type DiskFile,
  type DiskFolder,
  FolderLimitError,
  FolderReader,
  signatureOf,
} from './folder-reader.js';
import { FolderWatchers } from './folder-watchers.js';
import type { SourceContext } from './source.js';

/** These times are compared with those of the file system, so they are real ones and not the injected clock's. */
export interface FolderTimes extends DoubtTimes, HoldTimes {
  /** How often the folder is compared with the disk, for changes that gave no event. */
  readonly pollMs: number;
  /** How long a request waits for the disk, before it is answered from the last reading. */
  readonly patienceMs: number;
}

export const FOLDER_TIMES: FolderTimes = {
  quietMs: 25,
  cutShortMs: 500,
  emptiedMs: 2000,
  clearedMs: 10_000,
  refillMs: 1000,
  heldMs: 30_000,
  pollMs: 2000,
  patienceMs: 10_000,
};

/** A folder that is never quiet, because many files are being copied for example, is published after this many waits. */
const MAX_WAITS = 10;
const MAX_DIRTY_PATHS = 10_000;

const noDirt = (): Dirt => ({ all: false, below: new Map() });

/**
 * Keeps a folder's files in memory, and follows its changes. Events are collected until the folder is quiet, and what
 * they name is then read and published in one step.
 */
export class WatchedFolder {
  /** What is served. It stays when the folder can no longer be read, and for a while when it has lost all its files. */
  tree: DiskFolder | undefined;
  /** Why the folder cannot be read now, in words that health may show. */
  problem: string | undefined;
  /** Whether the last reading found that the folder does not exist. */
  missing: boolean = false;

  /** The last complete reading. */
  private onDisk: DiskFolder | undefined;
  private realRoot: string | undefined;
  private dirt = noDirt();
  private dirtyPaths = 0;
  private events = 0;
  /** The reading that will cover every event so far, unless it is already past its last look at `dirt`. */
  private round: Promise<void> | undefined;
  private overdue = false;
  private wait: { events: number; ended: Promise<void> } | undefined;
  private readonly doubts: FileDoubts;
  /** Whether the folder has vanished or lost all its files since `tree` was read. */
  private isCleared = false;
  private readonly hold: FolderHold;
  /** The new files that were too young to be read, since the folder was last quiet. */
  private readonly withheld = new Set<string>();
  private warnedOfWatching = false;
  private readonly closing = new AbortController();
  private readonly watchers = new FolderWatchers(
    (path) => this.touch(path),
    (code) => this.warnOfWatching(code),
  );

  constructor(
    readonly root: string,
    private readonly isWanted: (name: string) => boolean,
    private readonly optional: boolean,
    private readonly context: SourceContext,
    private readonly times: FolderTimes,
  ) {
    this.doubts = new FileDoubts(times, (path) => this.touch(path));
    this.hold = new FolderHold(
      times,
      () => this.round !== undefined,
      () => this.endHold(),
    );
  }

  start(): void {
    setMaxListeners(0, this.closing.signal);
    this.touch('');
    void this.pollForever().catch(() => undefined);
  }

  close(): void {
    this.closing.abort();
    this.watchers.close();
    this.doubts.close();
    this.hold.stop();
  }

  get isStuck(): boolean {
    return this.overdue;
  }

  /** Resolves once every change that is known so far has been published, except to files that are in doubt. */
  catchUp(): Promise<void> | undefined {
    if (this.round === undefined || this.overdue) return undefined;
    if (this.wait?.events !== this.events) this.wait = { events: this.events, ended: this.settled() };
    return this.wait.ended;
  }

  private async settled(): Promise<void> {
    const work = async (): Promise<void> => {
      await this.round;
      // Events that came during that round's last reading are left to the next one.
      await this.round;
    };
    await withDeadline(this.times.patienceMs, work, this.closing.signal).catch(() => {
      this.overdue = this.round !== undefined;
    });
  }

  private touch(path: string): void {
    if (this.closing.signal.aborted || (path !== '' && !this.isWanted(path.split('/')[0]!))) return;
    this.hold.noteWrite();
    if (path !== '' && this.doubts.noteWrite(path)) return;
    this.events++;
    let dirt = this.dirt;
    for (const name of path === '' || ++this.dirtyPaths > MAX_DIRTY_PATHS ? [] : path.split('/')) {
      if (!dirt.below.has(name)) dirt.below.set(name, noDirt());
      dirt = dirt.below.get(name)!;
    }
    dirt.all = true;
    this.round ??= this.runRound();
  }

  private get isDirty(): boolean {
    return this.dirt.all || this.dirt.below.size > 0;
  }

  private async runRound(): Promise<void> {
    const { signal } = this.closing;
    const wasReadable = this.problem === undefined;
    let draft = this.onDisk;
    let changed = false;
    try {
      for (let waits = 1, limit = MAX_WAITS; this.isDirty && waits <= limit; waits++) {
        const before = this.events;
        this.doubts.nextWait();
        await sleep(this.times.quietMs, undefined, { signal });
        if (this.events !== before && waits < MAX_WAITS) continue;
        const withheld = this.withheld.size;
        const reading = await this.read(draft);
        // A link that has just been swapped may lead to a new file, and must not be published without it.
        if (this.withheld.size > withheld && waits === limit && limit < 4 * MAX_WAITS) limit++;
        draft = reading.tree;
        changed ||= reading.changed;
      }
      signal.throwIfAborted();
      this.onDisk = draft;
      this.problem = undefined;
      this.missing = false;
      changed = this.publish(changed);
      if (!wasReadable) this.context.log.log(`The folder ${this.root} can be read now.`);
    } catch (error) {
      if (signal.aborted) return;
      changed = this.fail(error);
    }
    this.watchers.keepOnly(this.problem === undefined ? this.onDisk : undefined);
    if (!this.isDirty) this.doubts.settle();
    if (!this.isDirty || this.withheld.size > MAX_DIRTY_PATHS) this.withheld.clear();
    this.overdue = false;
    this.round = this.isDirty ? this.runRound() : undefined;
    if (changed) this.context.changed();
  }

  /** Serves the last reading, unless the folder is cleared or half refilled. Returns whether requests get other files. */
  private publish(readingChanged: boolean): boolean {
    if (hasFiles(this.tree) && !hasFiles(this.onDisk)) {
      this.isCleared = true;
      this.hold.enter('empty');
      return false;
    }
    if (this.isCleared && (this.isDirty || !this.doubts.hasAllBack(this.tree, this.onDisk))) {
      this.hold.enter('refilling');
      return false;
    }
    const wasBehind = this.isCleared || this.tree === undefined;
    this.hold.stop();
    this.isCleared = false;
    this.tree = this.onDisk;
    return readingChanged || wasBehind;
  }

  /** Serves what the disk has, because the time for which a cleared folder keeps its last files is over. */
  private endHold(): void {
    this.isCleared = false;
    if (this.missing) this.onDisk = undefined;
    this.tree = this.onDisk;
    if (!hasFiles(this.tree))
      this.context.log.warn(`The folder ${this.root} has lost all its files, and they are no longer served.`);
    this.context.changed();
  }

  private async read(previous: DiskFolder | undefined): Promise<{ tree: DiskFolder; changed: boolean }> {
    const { dirt } = this;
    this.dirt = noDirt();
    this.dirtyPaths = 0;
    if (dirt.all) {
      // Adding a watcher blocks the event loop if a network mount hangs, so the disk must have answered just before.
      await this.findRoot().catch(() => undefined);
      this.closing.signal.throwIfAborted();
      this.watchers.watchAbove(this.root);
    }
    const root = await this.findRoot();
    dirt.all ||= root !== this.realRoot || this.problem !== undefined;
    this.realRoot = root;
    const reader = this.readerOf(root);
    return { tree: await reader.readRoot(previous, dirt), changed: reader.changed };
  }

  private findRoot(): Promise<string> {
    return this.context.disk.run(() => realpath(this.root));
  }

  /** Notes why a reading failed. Returns whether that changes what requests get. */
  private fail(error: unknown): boolean {
    const before = this.problem;
    this.missing = codeOf(error) === 'ENOENT';
    if (error instanceof FolderLimitError) this.problem = error.message;
    else this.problem = this.missing ? 'it does not exist' : `it cannot be read (${codeOf(error)})`;
    const mayBeAbsent = this.optional && this.missing;
    this.isCleared ||= this.missing && this.tree !== undefined;
    if (mayBeAbsent && this.tree) this.hold.enter('missing');
    else this.hold.stop();
    if (this.problem === before) return false;
    const howLong = mayBeAbsent ? `served for ${this.times.clearedMs / 1000} s more` : 'still served';
    const result = this.tree ? `Its last files are ${howLong}.` : 'Muster keeps looking.';
    if (this.tree || !mayBeAbsent)
      this.context.log.warn(`The folder ${this.root} cannot be served: ${this.problem}. ${result}`);
    return this.tree === undefined;
  }

  private readerOf(root: string): FolderReader {
    const { signal } = this.closing;
    return new FolderReader(
      root,
      this.context.disk,
      {
        isWanted: this.isWanted,
        entering: (path, stats) => signal.aborted || this.watchers.watchInside(root, path, stats),
        isComplete: (...reading) => this.isComplete(...reading),
      },
      signal,
    );
  }

  /**
   * Node cannot tell whether a writer still has a file open. So a file counts as complete once it has been left alone
   * for a moment, and for longer if it looks as if it had been cut short.
   */
  private isComplete(path: string, file: DiskFile, previous: DiskFile | undefined, stats: Stats): boolean {
    if (this.closing.signal.aborted || this.doubts.isBusy(path)) return false;
    const isYoung = Math.abs(Date.now() - stats.ctimeMs) < this.times.quietMs * 0.8;
    if (isYoung || signatureOf(stats) !== file.signature) {
      if (previous === undefined) this.withheld.add(path);
      this.touch(path);
      return false;
    }
    return !this.doubts.looksCutShort(path, file, previous);
  }

  private async pollForever(): Promise<void> {
    const { signal } = this.closing;
    for (let tookMs = 0; ;) {
      // A large or distant folder is polled less often, so that polling takes at most a twentieth of the time.
      await sleep(Math.min(60_000, Math.max(this.times.pollMs, tookMs * 20)), undefined, {
        signal,
        ref: false,
      });
      const began = performance.now();
      await untilAborted(this.poll(), signal);
      tookMs = performance.now() - began;
    }
  }

  private async poll(): Promise<void> {
    if (this.round) return;
    const root = await this.findRoot().catch(() => undefined);
    if (root === undefined && this.missing) return;
    if (root !== undefined && root === this.realRoot && this.onDisk && this.problem === undefined)
      return this.readerOf(root).compare('', this.onDisk, (path) => this.touch(path));
    this.touch('');
    await this.round;
  }

  private warnOfWatching(code: string): void {
    if (this.warnedOfWatching) return;
    this.warnedOfWatching = true;
    this.context.log.warn(
      `The folder ${this.root} cannot be watched (${code}), so edits are found only by polling.`,
    );
  }
}
