import { access, link, open, rename, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type { Log } from '#common';
import { RegistryFullError } from '../registry/registry-full.error.js';
import { encodeSplitRecord, type SplitRecord, splitRecordFromJson } from '../registry/split-record.js';
import type { SplitTable } from '../registry/split-table.js';
import { checkedLine, decodeChecked, headerOf, type LineFormat } from './line-format.js';
import { SLICE_CHARS } from './log-file.js';
import { readLines } from './log-reader.js';
import type { StateFolder } from './state-folder.js';

const FORMAT: LineFormat<SplitRecord> = {
  name: 'muster-splits',
  version: 1,
  decode: (line) => decodeChecked(line, splitRecordFromJson),
};

/**
 * Keeps the splits in a file of their own, which releases that know no splits leave alone. Splits change seldom, so the
 * whole file is replaced each time, and a crash leaves either the old file or the new one.
 */
export class SplitFile {
  /** Whether the file may lack something that the table has. */
  isOutdated: boolean = false;
  private readonly path: string;
  /** Whether this process has read or written the file. It never replaces a file that it has not seen. */
  private isKnown = false;
  private isDamaged = false;

  constructor(
    private readonly table: SplitTable,
    private readonly folder: StateFolder,
    private readonly log: Log,
  ) {
    this.path = join(folder.path, 'splits.log');
  }

  /** Merges the file's intact records into the table. Throws `RefusedFolderError` if the file has a newer format. */
  async restore(): Promise<void> {
    const exists = await access(this.path).then(
      () => true,
      () => false,
    );
    if (!exists) return;
    let leftOut = 0;
    const reading = await readLines(this.path, FORMAT, (record) => {
      try {
        this.table.merge(record, 'storage');
      } catch (error) {
        if (!(error instanceof RegistryFullError)) throw error;
        leftOut++;
      }
    });
    this.isKnown = true;
    const damage =
      reading.damage ??
      (reading.bytes === 0 ? 'is empty' : leftOut > 0 ? 'has more splits than a registry holds' : undefined);
    if (damage === undefined) return;
    this.log.warn(`${this.path} ${damage}. Its ${reading.records - leftOut} intact records are used.`);
    this.isDamaged = true;
    this.isOutdated = true;
  }

  /**
   * Brings the file up to date, and resolves when it is on the disk. Wait for each call before making the next, and set
   * `isOutdated` again if one fails.
   */
  async save(now: number): Promise<void> {
    if (!this.isOutdated) return;
    this.isOutdated = false;
    if (!this.isKnown && this.table.values().next().done) return;
    await this.folder.claim();
    if (!this.isKnown) await this.restore();
    const draft = `${this.path}.new`;
    try {
      await this.write(draft);
      if (this.isDamaged) await this.setAside(`${this.path}.damaged-${now}`);
      await rename(draft, this.path);
    } catch (error) {
      await rm(draft, { force: true }).catch(() => undefined);
      throw error;
    }
    this.isKnown = true;
    await this.folder.syncNames();
  }

  private async write(path: string): Promise<void> {
    const handle = await open(path, 'w', 0o600);
    try {
      let text = headerOf(FORMAT);
      for (const record of this.table.values()) {
        text += checkedLine(encodeSplitRecord(record));
        if (text.length < SLICE_CHARS) continue;
        await handle.appendFile(text);
        text = '';
      }
      await handle.appendFile(text);
      await handle.datasync();
    } finally {
      await handle.close();
    }
  }

  /**
   * A hard link is tried first, because the file then keeps its own name too until it is replaced, and a crash in
   * between cannot lose its intact lines.
   */
  private async setAside(aside: string): Promise<void> {
    try {
      await link(this.path, aside).catch(() => rename(this.path, aside));
      this.log.warn(`${basename(this.path)} has been set aside as ${aside}.`);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
    }
    this.isDamaged = false;
  }
}
