import { mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { type Log, messageOf } from '#common';
import { FolderLock, RefusedFolderError } from './folder-lock.js';
import { REGISTRY_FORMAT, type Saved } from './line-format.js';
import { LogFile } from './log-file.js';
import { type Reading, readLines } from './log-reader.js';

const FILE_NAME = /^registry-(\d{1,15})\.log$/;

/**
 * The folder in which one node saves its registry. Reading its numbered log files in order gives the
 * registry. This class leaves files with other names alone, apart from the lock's sockets and a temporary
 * `write-test` file.
 */
export class StateFolder {
  private lock: FolderLock | undefined;
  private warnedOfLock = false;
  /**
   * The log files that this process has read, each with the result of reading it, or has created. No other
   * log file is ever deleted.
   */
  private readonly known = new Map<string, Reading | undefined>();

  constructor(
    readonly path: string,
    private readonly log: Log,
  ) {}

  /**
   * Creates the folder and locks it against other processes. A writable folder that cannot hold a lock is
   * used without one, after a warning. Does nothing if this process still holds the lock.
   */
  async claim(): Promise<void> {
    if (await this.lock?.isIntact()) return;
    await this.release();
    await mkdir(this.path, { recursive: true, mode: 0o700 });
    try {
      this.lock = await FolderLock.acquire(this.path);
    } catch (error) {
      if (error instanceof RefusedFolderError) throw error;
      // The lock is a socket, which some shared folders cannot hold. Such a folder is used without a lock,
      // provided that an ordinary file can be written there. If none can, this test throws.
      const probe = join(this.path, 'write-test');
      await (await open(probe, 'w')).close();
      await rm(probe, { force: true });
      if (!this.warnedOfLock) {
        this.log.warn(`${this.path} cannot be locked (${messageOf(error)}). See that no other node uses it.`);
      }
      this.warnedOfLock = true;
    }
  }

  /**
   * Passes every intact line of every log file to `take`, oldest first. It may be called again to read them
   * once more.
   */
  async read(take: (saved: Saved) => void): Promise<void> {
    for (const file of await this.files().catch(() => [])) {
      const reading = await readLines(file, REGISTRY_FORMAT, take);
      if (this.known.get(file)?.damage) continue;
      this.known.set(file, reading);
      if (reading.damage) {
        this.log.warn(`${file} ${reading.damage}. Its ${reading.records} intact records are used.`);
      }
    }
  }

  /**
   * Opens the file that `read` found for appending. Returns `undefined` unless there was exactly one, and it
   * was undamaged.
   */
  async resume(): Promise<LogFile | undefined> {
    const [file, reading] = [...this.known][0] ?? [];
    if (!file || !reading || reading.damage || this.known.size > 1) return undefined;
    await this.claim();
    return LogFile.open(file, reading.bytes, reading.records);
  }

  /** Creates an empty log file, numbered after all the others. */
  async startFile(): Promise<LogFile> {
    await this.claim();
    const files = await this.files();
    for (const file of files.filter((other) => !this.known.has(other))) {
      // A file that appeared after the start is read only so that a newer format is refused. It is marked as damaged in
      // order to be set aside later instead of deleted.
      await readLines(file, REGISTRY_FORMAT, () => undefined);
      this.known.set(file, { bytes: 0, records: 0, damage: 'came to light after the start' });
    }
    const number = numberOf(files.at(-1)) + 1;
    const file = await LogFile.open(join(this.path, `registry-${String(number).padStart(6, '0')}.log`));
    this.known.set(file.path, undefined);
    await this.syncNames();
    return file;
  }

  /**
   * Deletes the other log files that this process has read or created, or renames those that are damaged.
   * Call this once `complete` holds the whole registry and is on the disk. The oldest file goes first, so
   * that a crash in between cannot leave an outdated line without the later line that replaced it.
   */
  async retireAllBut(complete: LogFile, now: number): Promise<void> {
    for (const file of await this.files()) {
      if (file === complete.path || !this.known.has(file)) continue;
      if (this.known.get(file)?.damage !== undefined) {
        const aside = `${file}.damaged-${now}`;
        await rename(file, aside);
        this.log.warn(`${basename(file)} has been set aside as ${aside}.`);
      }
      await this.discard(file);
    }
    await this.syncNames();
  }

  async discard(file: string): Promise<void> {
    await rm(file, { force: true });
    this.known.delete(file);
  }

  async release(): Promise<void> {
    await this.lock?.release();
    this.lock = undefined;
  }

  private async files(): Promise<string[]> {
    const names = (await readdir(this.path)).filter((name) => FILE_NAME.test(name));
    return names.sort((a, b) => numberOf(a) - numberOf(b)).map((name) => join(this.path, name));
  }

  /**
   * Flushes the folder's list of files to the disk. Errors are ignored, because Windows and some network file
   * systems cannot sync a folder and do not need to.
   */
  async syncNames(): Promise<void> {
    const folder = await open(this.path, 'r').catch(() => undefined);
    await folder?.sync().catch(() => undefined);
    await folder?.close();
  }
}

function numberOf(file: string = ''): number {
  return Number(FILE_NAME.exec(basename(file))?.[1] ?? 0);
}
