import type { Stats } from 'node:fs';
import { realpath } from 'node:fs/promises';
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { untilAborted, withDeadline } from '#common';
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
export interface FolderTimes {
  /** How long a file must have been left alone before it is read. */
  readonly quietMs: number;
  /** How long a file that has lost its final line break is taken to be half written. */
  readonly cutShortMs: number;
  /** How long a file that has become empty is taken to be half written. */
  readonly emptiedMs: number;
  /** How often the folder is compared with the disk, for changes that gave no event. */
  readonly pollMs: number;
  /** How long a request waits for the disk, before it is answered from the last reading. */
  readonly patienceMs: number;
}

export const FOLDER_TIMES: FolderTimes = {
  quietMs: 25,
  cutShortMs: 500,
  emptiedMs: 2000,
  pollMs: 2000,
  patienceMs: 10_000,
};

/** A folder that is never quiet, because of a log file in it for example, is published after this many waits. */
const MAX_WAITS = 10;
const MAX_DIRTY_PATHS = 10_000;
const LINE_BREAK = 0x0a;

const noDirt = (): Dirt => ({ all: false, below: new Map() });

/**
 * Keeps a folder's files in memory, and follows its changes. Events are collected until the folder is quiet, and what
 * they name is then read and published in one step.
 */
export class WatchedFolder {
  /** The last complete reading. It stays when the folder can no longer be read. */
  tree: DiskFolder | undefined;
  /** Why the folder cannot be read now, in words that health may show. */
  problem: string | undefined;
  /** Whether the last reading found that the folder does not exist. */
  missing: boolean = false;

  private realRoot: string | undefined;
  private dirt = noDirt();
  private dirtyPaths = 0;
  private events = 0;
  /** The reading that will cover every event so far, unless it is already past its last look at `dirt`. */
  private round: Promise<void> | undefined;
  private overdue = false;
  private wait: { events: number; ended: Promise<void> } | undefined;
  /** The files that look half written, each with the end of its time of doubt. */
  private readonly doubts = new Map<string, { over: boolean; ended: Promise<void> }>();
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
  ) {}

  start(): void {
    setMaxListeners(0, this.closing.signal);
    this.touch('');
    void this.pollForever().catch(() => undefined);
  }

  close(): void {
    this.closing.abort();
    this.watchers.close();
  }

  get isStuck(): boolean {
    return this.overdue;
  }

  /** Resolves once every change that is known so far has been published. Requests share one wait. */
  catchUp(): Promise<void> | undefined {
    if ((this.round === undefined && this.doubts.size === 0) || this.overdue) return undefined;
    if (this.wait?.events !== this.events) this.wait = { events: this.events, ended: this.settled() };
    return this.wait.ended;
  }

  private async settled(): Promise<void> {
    const work = async (): Promise<void> => {
      await this.round;
      // Events that came during that round's last reading are left to the next one.
      await this.round;
      if (this.doubts.size === 0) return;
      await Promise.all([...this.doubts.values()].map(({ ended }) => ended));
      await this.round;
    };
    await withDeadline(this.times.patienceMs, work, this.closing.signal).catch(() => {
      this.overdue = this.round !== undefined;
    });
  }

  private touch(path: string): void {
    if (this.closing.signal.aborted || (path !== '' && !this.isWanted(path.split('/')[0]!))) return;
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
    let draft = this.tree;
    let changed = false;
    try {
      for (let waits = 1, limit = MAX_WAITS; this.isDirty && waits <= limit; waits++) {
        const before = this.events;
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
      this.tree = draft;
      this.problem = undefined;
      this.missing = false;
      if (!wasReadable) this.context.log.log(`The folder ${this.root} can be read now.`);
    } catch (error) {
      if (signal.aborted) return;
      changed = this.fail(error);
    }
    this.watchers.keepOnly(this.problem === undefined ? this.tree : undefined);
    for (const [path, { over }] of this.doubts) if (over && !this.isDirty) this.doubts.delete(path);
    if (!this.isDirty || this.withheld.size > MAX_DIRTY_PATHS) this.withheld.clear();
    this.overdue = false;
    this.round = this.isDirty ? this.runRound() : undefined;
    if (changed) this.context.changed();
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
    if (this.problem === before) return false;
    const result = this.tree ? 'Its last files are still served.' : 'Muster keeps looking.';
    if (!(this.optional && this.missing && !this.tree))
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
    const isYoung = Math.abs(Date.now() - stats.ctimeMs) < this.times.quietMs * 0.8;
    if (isYoung || signatureOf(stats) !== file.signature) {
      if (previous === undefined) this.withheld.add(path);
      this.touch(path);
      return false;
    }
    const doubtMs = this.doubtMs(file, previous);
    const doubt = this.doubts.get(path);
    if (doubtMs === 0 || doubt?.over) {
      this.doubts.delete(path);
      return true;
    }
    if (!doubt) this.doubt(path, doubtMs);
    return false;
  }

  private doubtMs({ content }: DiskFile, previous: DiskFile | undefined): number {
    const before = previous?.content;
    if (typeof content === 'string' || typeof before !== 'object' || before.length === 0) return 0;
    if (content.length === 0) return this.times.emptiedMs;
    return before.at(-1) === LINE_BREAK && content.at(-1) !== LINE_BREAK ? this.times.cutShortMs : 0;
  }

  private doubt(path: string, ms: number): void {
    const doubt = { over: false, ended: Promise.resolve() };
    this.doubts.set(path, doubt);
    const watch = async (): Promise<void> => {
      // The wait ends early once the writer has finished, and a complete version has been read.
      for (let left = ms; left > 0 && this.doubts.get(path) === doubt; left -= this.times.quietMs)
        await sleep(this.times.quietMs, undefined, { signal: this.closing.signal });
      doubt.over = true;
      if (this.doubts.get(path) === doubt) this.touch(path);
    };
    doubt.ended = watch().catch(() => undefined);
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
    if (root !== undefined && root === this.realRoot && this.tree && this.problem === undefined)
      return this.readerOf(root).compare('', this.tree, (path) => this.touch(path));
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
