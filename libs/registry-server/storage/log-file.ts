import { type FileHandle, open } from 'node:fs/promises';
import { encodeLine, headerOf, REGISTRY_FORMAT, type Saved } from './line-format.js';

/**
 * How much text is encoded and written at a time. This is about 200 records, which block the event loop for a
 * millisecond.
 */
export const SLICE_CHARS = 200_000;
/**
 * The file is flushed to the disk whenever more than this many bytes are unflushed, so that an operator's
 * edit never waits for a very large flush.
 */
const MAX_UNSYNCED_BYTES = 16 << 20;

/**
 * A log file that is open for appending. Wait for each call before making the next, and stop using the file
 * if one fails.
 */
export class LogFile {
  private unsynced = 0;

  private constructor(
    readonly path: string,
    private readonly handle: FileHandle,
    public bytes: number,
    public records: number,
  ) {}

  /**
   * Opens or creates the file. `bytes` and `records` say how much it already holds. A new file is readable only by its
   * owner, because the metadata of instances can hold secrets.
   */
  static async open(path: string, bytes: number = 0, records: number = 0): Promise<LogFile> {
    return new LogFile(path, await open(path, 'a', 0o600), bytes, records);
  }

  /** Appends the next batch of the items. Returns true when no items are left. */
  async appendSome(items: Iterator<Saved>): Promise<boolean> {
    let text = this.bytes === 0 ? headerOf(REGISTRY_FORMAT) : '';
    let done = false;
    while (!done && text.length < SLICE_CHARS) {
      const next = items.next();
      if (next.done) done = true;
      else {
        text += encodeLine(next.value);
        this.records++;
      }
    }
    if (text !== '') await this.write(Buffer.from(text));
    return done;
  }

  /**
   * Flushes the file to the disk. Appended lines survive a crash of the process without this, but not a loss
   * of power.
   */
  async sync(): Promise<void> {
    if (this.unsynced > 0) await this.handle.datasync();
    this.unsynced = 0;
  }

  /**
   * Throws if somebody has deleted the file. Writes to a deleted file still succeed, so the loss would go
   * unnoticed.
   */
  async requireLinked(): Promise<void> {
    if ((await this.handle.stat()).nlink === 0) throw new Error(`${this.path} has been deleted`);
  }

  close(): Promise<void> {
    return this.handle.close();
  }

  private async write(data: Buffer): Promise<void> {
    await this.handle.appendFile(data);
    this.bytes += data.length;
    this.unsynced += data.length;
    if (this.unsynced > MAX_UNSYNCED_BYTES) await this.sync();
  }
}
