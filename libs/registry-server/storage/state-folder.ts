import { mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { type Log, messageOf } from '#common';
import { FolderLock, RefusedFolderError } from './folder-lock.js';
import type { LatestStates } from './latest-states.js';
import { LogFile } from './log-file.js';
import { type Reading, readLog } from './log-reader.js';

const FILE_NAME = /^registry-(\d{1,15})\.log$/;

/** One node's folder: numbered files that, read in order, give its registry. Files of other names are left alone. */
export class StateFolder {
  private lock: FolderLock | undefined;
  private warnedOfLock = false;
  /** The files that this process has read or written. No other is ever deleted. */
  private readonly known = new Map<string, Reading | undefined>();
  /** Read, but not restored whole. */
  private readonly oversized = new Set<string>();

  constructor(
    readonly path: string,
    private readonly log: Log,
  ) {}

  /** Creates and locks the folder, unless that is done. */
  async claim(): Promise<void> {
    if (await this.lock?.isIntact()) return;
    await this.release();
    await mkdir(this.path, { recursive: true, mode: 0o700 });
    try {
      this.lock = await FolderLock.acquire(this.path);
    } catch (error) {
      if (error instanceof RefusedFolderError) throw error;
      // Throws in its turn unless the trouble is with sockets alone, as on some shared folders.
      const probe = join(this.path, 'write-test');
      await (await open(probe, 'w')).close();
      await rm(probe, { force: true });
      if (!this.warnedOfLock) {
        this.log.warn(`${this.path} cannot be locked (${messageOf(error)}). See that no other node uses it.`);
      }
      this.warnedOfLock = true;
    }
  }

  async read(latest: LatestStates): Promise<void> {
    for (const file of await this.files().catch(() => [])) {
      const reading = await readLog(file, (saved) => latest.add(saved));
      this.known.set(file, reading);
      if (reading.damage) {
        this.log.warn(`${file} ${reading.damage}. Its ${reading.records} intact records are used.`);
      }
    }
    if (latest.isWhole) return;
    for (const file of this.known.keys()) this.oversized.add(file);
    this.log.warn(
      `${this.path} holds more than fits in this node's heap, so its largest instances are left out. ` +
        'To keep them all, give the node a larger heap with --max-old-space-size.',
    );
  }

  /** The file that was read, if it is the only one and is sound. */
  async resume(): Promise<LogFile | undefined> {
    const [file, reading] = [...this.known][0] ?? [];
    if (!file || !reading || reading.damage || this.known.size > 1 || this.oversized.size > 0)
      return undefined;
    await this.claim();
    return LogFile.open(file, reading.bytes, reading.records);
  }

  /** An empty file that follows all others. */
  async startFile(): Promise<LogFile> {
    await this.claim();
    const files = await this.files();
    for (const file of files.filter((other) => !this.known.has(other))) {
      await readLog(file, () => undefined);
      this.known.set(file, { bytes: 0, records: 0, damage: 'came to light after the start' });
    }
    const number = numberOf(files.at(-1)) + 1;
    const file = await LogFile.open(join(this.path, `registry-${String(number).padStart(6, '0')}.log`));
    this.known.set(file.path, undefined);
    await this.syncNames();
    return file;
  }

  /** Call it once `complete` holds everything and is synced. Oldest first, so that no state returns on a crash. */
  async retireAllBut(complete: LogFile, now: number): Promise<void> {
    for (const file of await this.files()) {
      if (file === complete.path || !this.known.has(file)) continue;
      const isDamaged = this.known.get(file)?.damage !== undefined;
      if (isDamaged || this.oversized.has(file)) {
        const aside = `${file}.${isDamaged ? 'damaged' : 'too-large'}-${now}`;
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

  /** Windows and some network file systems cannot sync a folder, and keep names safe without it. */
  private async syncNames(): Promise<void> {
    const folder = await open(this.path, 'r').catch(() => undefined);
    await folder?.sync().catch(() => undefined);
    await folder?.close();
  }
}

function numberOf(file: string = ''): number {
  return Number(FILE_NAME.exec(basename(file))?.[1] ?? 0);
}
