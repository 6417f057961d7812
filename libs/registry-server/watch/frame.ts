import { encodeWatchMessage, type WatchMessage } from '#protocol';
import {
  type Checksum,
  extendChecksum,
  GZIP_HEADER,
  gzipEnd,
  type Segment,
  segmentOf,
} from '../cache/segment.js';

/**
 * Frames that average up to this size are concatenated into one write, since copying them is cheaper than
 * writing each separately.
 */
const JOIN_BYTES_PER_FRAME = 4096;

/**
 * One or more messages of the event stream that are sent together. A frame is encoded on first use, at most
 * once as plain text and once compressed, and all streams that send the frame share those bytes.
 */
export class Frame {
  /**
   * Holds the messages until they have been encoded as plain text, and from then on only that text, so that a
   * frame does not keep old instance objects in memory.
   */
  private content: WatchMessage[] | Segment;
  private deflated: Segment | undefined;

  constructor(...messages: WatchMessage[]) {
    this.content = messages;
  }

  isEncoded(gzip: boolean): boolean {
    return gzip ? this.deflated !== undefined : 'bytes' in this.content;
  }

  segment(gzip: boolean): Segment {
    const { content } = this;
    if (gzip) {
      this.deflated ??= segmentOf('bytes' in content ? content.bytes : textOf(content), true);
      return this.deflated;
    }
    const plain = 'bytes' in content ? content : segmentOf(textOf(content), false);
    this.content = plain;
    return plain;
  }
}

function textOf(messages: readonly WatchMessage[]): string {
  return messages.reduce((text, message) => text + encodeWatchMessage(message), '');
}

/**
 * Assembles the response body of one stream from shared frames. The body is either plain text, or a single
 * gzip member that the client can decompress as it arrives.
 */
export class FrameJoiner {
  /**
   * Measures the work done since the last `take`: the bytes that were queued, plus the bytes of text that had
   * to be compressed for them. The caller uses it to limit the size of a batch.
   */
  pendingBytes: number = 0;
  private chunks: Buffer[];
  private checksum: Checksum = { crc: 0, textLength: 0 };

  constructor(private readonly gzip: boolean) {
    this.chunks = gzip ? [GZIP_HEADER] : [];
  }

  add(frame: Frame): void {
    const wasEncoded = frame.isEncoded(this.gzip);
    const segment = frame.segment(this.gzip);
    this.chunks.push(segment.bytes);
    this.pendingBytes += segment.bytes.length + (wasEncoded ? 0 : segment.textLength);
    if (this.gzip) this.checksum = extendChecksum(this.checksum, segment);
  }

  take(): Buffer[] {
    const { chunks } = this;
    this.chunks = [];
    this.pendingBytes = 0;
    const length = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
    return chunks.length > 1 && length <= JOIN_BYTES_PER_FRAME * chunks.length
      ? [Buffer.concat(chunks)]
      : chunks;
  }

  /**
   * Returns the last bytes of the body: whatever is still queued, and the gzip trailer if the body is
   * compressed.
   */
  finish(): Buffer {
    if (this.gzip) this.chunks.push(gzipEnd(Buffer.alloc(0), this.checksum));
    return Buffer.concat(this.take());
  }
}
