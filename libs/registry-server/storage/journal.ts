import { backoffMs, type Log, messageOf, waitAtMost, withDeadline } from '#common';
import { keyOf } from '#protocol';
import type { Change } from '../registry/change-log.js';
import { MAX_TOMBSTONES } from '../registry/tombstones.js';
import { DEFAULT_MAX_REGISTRY_BYTES, HEAP_BYTES, TOMBSTONE_SHARE } from '../settings/memory.js';
import type { RegistryCore } from '../registry/registry-core.js';
import { LatestStates } from './latest-states.js';
import type { Saved } from './line-format.js';
import type { LogFile } from './log-file.js';
import { RefusedFolderError } from './folder-lock.js';
import { restore, savedChange, savedRegistry } from './saved-state.js';
import type { StateFolder } from './state-folder.js';

const FLUSH_DELAY_MS = 100;
const MAX_WAIT_MS = 5000;
const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 30_000;
const SMALL_FILE_BYTES = 4 << 20;
/** Saved state beyond the registry's limit is restored all the same, up to this share of the heap. */
const RESTORED_SHARE = 0.7;

/**
 * Keeps a folder in step with a registry. One loop does all the writing, a slice at a time: it appends the latest
 * state of each id that changed and, during a rewrite, copies the whole registry into the same new file between
 * those appends. Older files go only when the copy is complete, so the folder can be read at any moment.
 */
export class Journal {
  readonly stats: { rewrites: number; failures: number } = { rewrites: 0, failures: 0 };
  /** Absent between a failure and the next attempt. That copies everything, so no change need be kept for it. */
  private file: LogFile | undefined;
  private pending = new Map<string, Saved>();
  private waiting: (() => void)[] = [];
  private uncopied: Iterator<Saved> | undefined;
  private bytesAfterRewrite = 0;
  private failure: string | undefined;
  private slow = false;
  private overflowed = false;
  private failedRuns = 0;
  private timer: NodeJS.Timeout | undefined;
  private running: Promise<void> | undefined;
  private unsubscribe: (() => void) | undefined;

  constructor(
    private readonly core: RegistryCore,
    readonly folder: StateFolder,
    private readonly log: Log,
  ) {}

  /** Why changes are not reaching the disk, if they are not. */
  get problem(): string | undefined {
    return this.failure ?? (this.slow ? `the disk has not answered for ${MAX_WAIT_MS} ms` : undefined);
  }

  get bytes(): number {
    return this.file?.bytes ?? 0;
  }

  /** Restores the registry and starts to follow it. Rejects with `RefusedFolderError`, never for a failing disk. */
  async open(): Promise<void> {
    try {
      // Any other failure shows again at the first write, and a read-only folder can still be read.
      await this.folder.claim().catch((error: unknown) => {
        if (error instanceof RefusedFolderError) throw error;
      });
      const { table, clock } = this.core;
      const usualBytes = (1 + TOMBSTONE_SHARE) * table.maxBytes;
      const latest = new LatestStates(
        Math.max(RESTORED_SHARE * HEAP_BYTES, usualBytes),
        Math.max(DEFAULT_MAX_REGISTRY_BYTES, table.maxBytes),
        clock.wallMs(),
      );
      await this.folder.read(latest);
      restore(this.core, latest.values());
    } catch (error) {
      await this.folder.release();
      throw error;
    }
    this.file = await this.folder.resume().catch(() => undefined);
    this.bytesAfterRewrite = this.bytes;
    this.unsubscribe = this.core.table.changes.subscribe((change) => this.follow(change));
    await this.settle();
  }

  /** Resolves when every change so far is on the disk, or cannot be put there in time. */
  async settle(): Promise<void> {
    if (this.problem !== undefined || !this.unsubscribe) return;
    const synced = new Promise<void>((resolve) => this.waiting.push(resolve));
    this.start();
    await withDeadline(MAX_WAIT_MS, () => synced).catch(() => {
      if (!this.slow)
        this.log.warn(`${this.folder.path} is too slow: edits are acknowledged before they are saved.`);
      this.slow = true;
    });
  }

  /** Saves what is pending. An unfinished rewrite starts again in the next run. */
  async close(): Promise<void> {
    if (!this.unsubscribe) return;
    await this.settle();
    this.unsubscribe?.();
    this.unsubscribe = undefined;
    clearTimeout(this.timer);
    await waitAtMost(MAX_WAIT_MS, this.letGo());
  }

  private async letGo(): Promise<void> {
    await this.running;
    await this.file?.close().catch(() => undefined);
    await this.folder.release();
  }

  private follow(change: Change): void {
    if (!this.file || this.overflowed) return;
    const { app, id } = change.record;
    this.pending.set(keyOf(app, id), savedChange(change, this.core.clock.wallMs()));
    this.overflowed = this.pending.size > this.core.table.size + MAX_TOMBSTONES;
    this.startIn(FLUSH_DELAY_MS);
  }

  private startIn(delayMs: number): void {
    if (!this.running && this.unsubscribe) this.timer ??= setTimeout(() => this.start(), delayMs);
  }

  private start(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.running ??= this.run();
  }

  private async run(): Promise<void> {
    try {
      do await this.step();
      while (this.unsubscribe && (this.uncopied || this.waiting.length > 0 || this.isBloated()));
    } catch (error) {
      await this.fail(error);
    }
    this.running = undefined;
    if (!this.file) this.startIn(backoffMs(this.failedRuns, FIRST_RETRY_MS, LAST_RETRY_MS));
    else if (this.pending.size > 0) this.startIn(FLUSH_DELAY_MS);
  }

  private async step(): Promise<void> {
    if (this.overflowed) throw new Error('the disk does not keep up with the changes');
    const file = this.file && !this.isBloated() ? this.file : await this.beginRewrite();
    const copied = this.uncopied !== undefined && (await file.appendSome(this.uncopied));

    const waiters = this.waiting.length;
    const changes = this.pending.values();
    this.pending = new Map();
    while (!(await file.appendSome(changes)));
    if (waiters > 0 || copied) await file.sync();
    await file.requireLinked();
    if (copied) await this.endRewrite(file);
    for (const resolve of this.waiting.splice(0, waiters)) resolve();
    this.slow = false;
  }

  /** By records, so that a fleet that only grows is seldom copied; by bytes, for a few large records that churn. */
  private isBloated(): boolean {
    if (!this.file || this.uncopied || this.file.bytes < SMALL_FILE_BYTES) return false;
    const { table, tombstones } = this.core;
    return (
      this.file.records > 2 * (table.size + tombstones.size) ||
      this.file.bytes > 8 * Math.max(this.bytesAfterRewrite, SMALL_FILE_BYTES)
    );
  }

  private async beginRewrite(): Promise<LogFile> {
    const previous = this.file;
    await previous?.sync();
    const file = (this.file = await this.folder.startFile());
    this.uncopied = savedRegistry(this.core);
    await previous?.close();
    return file;
  }

  private async endRewrite(file: LogFile): Promise<void> {
    const recovered = this.failure !== undefined;
    // From here the file may be the only copy, so a later failure must not discard it.
    this.failure = this.uncopied = undefined;
    await this.folder.retireAllBut(file, this.core.clock.wallMs());
    this.bytesAfterRewrite = file.bytes;
    this.failedRuns = 0;
    this.stats.rewrites++;
    if (recovered) this.log.log(`The registry is being saved in ${this.folder.path} again.`);
  }

  private async fail(error: unknown): Promise<void> {
    const { file, failure } = this;
    this.file = this.uncopied = undefined;
    this.pending = new Map();
    this.overflowed = this.slow = false;
    this.failure = messageOf(error);
    this.stats.failures++;
    this.failedRuns++;
    if (failure === undefined) {
      this.log.warn(
        `The registry cannot be saved in ${this.folder.path}: ${this.failure}. It goes on serving and trying to save; a restart before then loses the latest changes.`,
      );
    }
    for (const resolve of this.waiting.splice(0)) resolve();
    await file?.close().catch(() => undefined);
    // Nothing in a failed attempt was promised to anybody, and attempts must not fill the disk.
    if (file && failure !== undefined) await this.folder.discard(file.path).catch(() => undefined);
  }
}
