import { encodeWatchMessage, type WatchMessage } from '#protocol';
import { type Checksum, extended, GZIP_HEADER, gzipEnd, type Segment, segmentOf } from '../cache/segment.js';

/** Up to here, copying a frame is cheaper than a write of its own. */
const JOIN_BYTES_PER_FRAME = 4096;

/** Messages that go out together. It is encoded when first wanted, once in each coding, however many watchers get it. */
export class Frame {
  /** The plain text takes the messages' place, so that a frame does not keep old instances alive. */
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
    if ('bytes' in content) return gzip ? (this.deflated ??= segmentOf(content.bytes, true)) : content;
    if (gzip) return (this.deflated ??= segmentOf(textOf(content), true));
    return (this.content = segmentOf(textOf(content), false));
  }
}

function textOf(messages: readonly WatchMessage[]): string {
  return messages.reduce((text, message) => text + encodeWatchMessage(message), '');
}

/** Turns shared frames into one watcher's body: as they are, or as one gzip member that is readable as it comes. */
export class FrameJoiner {
  /** The work behind what `take` would return: bytes copied, and bytes of text that had to be deflated. */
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
    if (this.gzip) this.checksum = extended(this.checksum, segment);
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

  /** The last bytes of the body. */
  finish(): Buffer {
    if (this.gzip) this.chunks.push(gzipEnd(Buffer.alloc(0), this.checksum));
    return Buffer.concat(this.take());
  }
}
