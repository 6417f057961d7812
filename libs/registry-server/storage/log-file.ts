import { type FileHandle, open } from 'node:fs/promises';
import { encodeLine, HEADER, type Saved } from './line-format.js';

/** About 200 records, which take a millisecond to encode. */
const SLICE_CHARS = 200_000;
/** Keeps the flush that an operator's edit waits for short. */
const MAX_UNSYNCED_BYTES = 16 << 20;

/** The file that is being appended to. Use it one call at a time, and not again after a failure. */
export class LogFile {
  private unsynced = 0;

  private constructor(
    readonly path: string,
    private readonly handle: FileHandle,
    public bytes: number,
    public records: number,
  ) {}

  /** `bytes` and `records` are what the file already holds. Only its owner may read it: metadata can be secret. */
  static async open(path: string, bytes: number = 0, records: number = 0): Promise<LogFile> {
    return new LogFile(path, await open(path, 'a', 0o600), bytes, records);
  }

  /** Appends one slice of the items. True when none are left. */
  async appendSome(items: Iterator<Saved>): Promise<boolean> {
    let text = this.bytes === 0 ? HEADER : '';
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

  /** What is appended survives the process at once, and the machine after this. */
  async sync(): Promise<void> {
    if (this.unsynced > 0) await this.handle.datasync();
    this.unsynced = 0;
  }

  /** Writes to a deleted file succeed, and are lost. */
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
