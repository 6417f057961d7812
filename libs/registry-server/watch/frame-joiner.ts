import { GZIP_HEADER, multiply } from '../cache/segment.js';
import type { Frame } from './frame.js';

const LAST_BLOCK = [1, 0, 0, 0xff, 0xff];

/** Turns shared frames into one watcher's body: as they are, or as one gzip member that is readable as it comes. */
export class FrameJoiner {
  /** The work behind what `take` would return: bytes copied, and bytes of text that had to be deflated. */
  pendingBytes: number = 0;
  private chunks: Buffer[];
  private crc = 0;
  private length = 0;

  constructor(private readonly gzip: boolean) {
    this.chunks = gzip ? [GZIP_HEADER] : [];
  }

  add(frame: Frame): void {
    const wasEncoded = frame.isEncoded(this.gzip);
    const { bytes, textLength, crc, shift } = frame.segment(this.gzip);
    this.chunks.push(bytes);
    this.pendingBytes += bytes.length + (wasEncoded ? 0 : textLength);
    this.crc = multiply(shift, this.crc) ^ crc;
    this.length = (this.length + textLength) >>> 0;
  }

  take(): Buffer {
    const { chunks } = this;
    this.chunks = [];
    this.pendingBytes = 0;
    return chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks);
  }

  /** The last bytes of the body. */
  finish(): Buffer {
    if (!this.gzip) return this.take();
    const trailer = Buffer.alloc(8);
    trailer.writeUInt32LE(this.crc >>> 0, 0);
    trailer.writeUInt32LE(this.length, 4);
    return Buffer.concat([this.take(), Buffer.from(LAST_BLOCK), trailer]);
  }
}
