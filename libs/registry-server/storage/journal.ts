import { backoffMs, type Clock, type Log, messageOf, waitAtMost, withDeadline } from '#common';
import { keyOf } from '#protocol';
import type { Change } from '../registry/change-log.js';
import { MAX_TOMBSTONES } from '../registry/tombstones.js';
import type { RegistryView } from '../registry/registry-view.js';
import type { StoragePort } from '../registry/storage-port.js';
import type { Saved } from './line-format.js';
import type { LogFile } from './log-file.js';
import { RefusedFolderError } from './folder-lock.js';
import { readWhole, restoreLimits } from './read-whole.js';
import { restore, savedChange, savedRegistry } from './saved-state.js';
import { SplitFile } from './split-file.js';
import type { StateFolder } from './state-folder.js';

const FLUSH_DELAY_MS = 100;
const MAX_WAIT_MS = 5000;
const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 30_000;
/** A file below this size is never rewritten to save space. */
const SMALL_FILE_BYTES = 4 << 20;

/**
 * Saves every change of the registry in a state folder. One loop does all the writing, in small batches. It
 * appends the latest state of each instance that changed. When the file holds too many outdated lines, or
 * after a failure, the loop starts a new file and copies the whole registry into it between those appends,
 * which is called a rewrite. Older files are deleted only when the copy is complete, so the registry can be
 * loaded from the folder after a crash at any moment. The same loop keeps the file of the splits up to date.
 */
export class Journal {
  readonly stats: { rewrites: number; failures: number } = { rewrites: 0, failures: 0 };
  /**
   * The file being written. There is none between a failure and the next attempt. That attempt copies the
   * whole registry, so changes need not be queued meanwhile.
   */
  private file: LogFile | undefined;
  private readonly splits: SplitFile;
  private pending = new Map<string, Saved>();
  private waiting: (() => void)[] = [];
  /**
   * While the whole registry is being copied into a new file, the records that are still to be copied.
   * Otherwise `undefined`.
   */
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
    private readonly registry: RegistryView,
    private readonly port: StoragePort,
    private readonly clock: Clock,
    readonly folder: StateFolder,
    private readonly log: Log,
  ) {
    this.splits = new SplitFile(port.splits, folder, log);
  }

  /** The reason why changes are not reaching the disk, or `undefined` while they are. */
  get problem(): string | undefined {
    return this.failure ?? (this.slow ? `the disk has not answered for ${MAX_WAIT_MS} ms` : undefined);
  }

  get bytes(): number {
    return this.file?.bytes ?? 0;
  }

  /**
   * Restores the registry from the folder, and starts saving its changes. Rejects with `RefusedFolderError`
   * if the folder must not be used. A failing disk does not make it reject.
   */
  async open(): Promise<void> {
    try {
      // Other errors are ignored here, because the registry can still be loaded from a read-only folder. The
      // first write reports them.
      await this.folder.claim().catch((error: unknown) => {
        if (error instanceof RefusedFolderError) throw error;
      });
      await this.splits.restore();
      const saved = await readWhole(this.folder, restoreLimits(this.registry.maxBytes));
      restore(this.port, saved, this.clock.wallMs());
    } catch (error) {
      await this.folder.release();
      throw error;
    }
    this.file = await this.folder.resume().catch(() => undefined);
    this.bytesAfterRewrite = this.bytes;
    const subscriptions = [
      this.registry.changes.subscribe((change) => this.follow(change)),
      this.port.splits.changes.subscribe(() => this.followSplit()),
    ];
    this.unsubscribe = () => subscriptions.forEach((end) => end());
    await this.settle();
  }

  /**
   * Resolves when every change made so far is on the disk, or when saving has failed or has taken five
   * seconds. While `problem` is set, it resolves at once.
   */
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

  /**
   * Saves the pending changes and unlocks the folder. If the registry was being copied into a new file, that
   * copy is begun again when the node next starts.
   */
  async close(): Promise<void> {
    if (!this.unsubscribe) return;
    await this.settle();
    this.unsubscribe?.();
    this.unsubscribe = undefined;
    clearTimeout(this.timer);
    await waitAtMost(MAX_WAIT_MS, this.closeFileAndUnlock());
  }

  private async closeFileAndUnlock(): Promise<void> {
    await this.running;
    await this.file?.close().catch(() => undefined);
    await this.folder.release();
  }

  private follow(change: Change): void {
    if (!this.file || this.overflowed || change.cause === 'split') return;
    const { app, id } = change.record;
    this.pending.set(keyOf(app, id), savedChange(change, this.clock.wallMs()));
    this.overflowed = this.pending.size > this.registry.size + MAX_TOMBSTONES;
    this.startIn(FLUSH_DELAY_MS);
  }

  private followSplit(): void {
    this.splits.isOutdated = true;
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
    else if (this.pending.size > 0 || this.splits.isOutdated) this.startIn(FLUSH_DELAY_MS);
  }

  private async step(): Promise<void> {
    if (this.overflowed) throw new Error('the disk does not keep up with the changes');
    const file = this.file && !this.isBloated() ? this.file : await this.beginRewrite();
    const copied = this.uncopied !== undefined && (await file.appendSome(this.uncopied));

    const waiters = this.waiting.length;
    const changes = this.pending.values();
    this.pending = new Map();
    let isDone = false;
    while (!isDone) isDone = await file.appendSome(changes);
    if (waiters > 0 || copied) await file.sync();
    await file.requireLinked();
    await this.splits.save(this.clock.wallMs());
    if (copied) await this.endRewrite(file);
    for (const resolve of this.waiting.splice(0, waiters)) resolve();
    this.slow = false;
  }

  /**
   * Whether the file should be rewritten. That is so when more than half of its lines are outdated, which
   * never happens to a registry that only grows. It is also so when the file has grown eightfold since the
   * last rewrite and exceeds 32 MiB, which catches a few large records that change often. A file below
   * `SMALL_FILE_BYTES` never qualifies.
   */
  private isBloated(): boolean {
    if (!this.file || this.uncopied || this.file.bytes < SMALL_FILE_BYTES) return false;
    return (
      this.file.records > 2 * (this.registry.size + this.port.tombstoneCount) ||
      this.file.bytes > 8 * Math.max(this.bytesAfterRewrite, SMALL_FILE_BYTES)
    );
  }

  private async beginRewrite(): Promise<LogFile> {
    const previous = this.file;
    await previous?.sync();
    const file = await this.folder.startFile();
    this.file = file;
    this.uncopied = savedRegistry(this.registry, this.port, this.clock);
    await previous?.close();
    return file;
  }

  private async endRewrite(file: LogFile): Promise<void> {
    const recovered = this.failure !== undefined;
    // The older files are about to be deleted. `failure` is cleared first, so that `fail` does not delete the
    // new file too.
    this.failure = undefined;
    this.uncopied = undefined;
    await this.folder.retireAllBut(file, this.clock.wallMs());
    this.bytesAfterRewrite = file.bytes;
    this.failedRuns = 0;
    this.stats.rewrites++;
    if (recovered) this.log.log(`The registry is being saved in ${this.folder.path} again.`);
  }

  private async fail(error: unknown): Promise<void> {
    const { file, failure } = this;
    this.file = undefined;
    this.uncopied = undefined;
    this.pending = new Map();
    this.splits.isOutdated = true;
    this.overflowed = false;
    this.slow = false;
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
    // The file of a failed retry is deleted, so that retries do not fill the disk. Nothing relies on that
    // file, because `settle` does not wait for the disk while saving fails.
    if (file && failure !== undefined) await this.folder.discard(file.path).catch(() => undefined);
  }
}
