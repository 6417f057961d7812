import { encodeWatchMessage, type WatchMessage } from '#protocol';
import { type Segment, segmentOf } from '../cache/segment.js';

/** One message. It is encoded when first wanted, once in each coding, however many watchers get it. */
export class Frame {
  /** The plain text takes the message's place, so that a frame does not keep old instances alive. */
  private content: WatchMessage | Segment;
  private deflated: Segment | undefined;

  constructor(message: WatchMessage) {
    this.content = message;
  }

  isEncoded(gzip: boolean): boolean {
    return gzip ? this.deflated !== undefined : 'bytes' in this.content;
  }

  segment(gzip: boolean): Segment {
    const { content } = this;
    if ('bytes' in content) return gzip ? (this.deflated ??= segmentOf(content.bytes, true)) : content;
    if (gzip) return (this.deflated ??= segmentOf(encodeWatchMessage(content), true));
    return (this.content = segmentOf(encodeWatchMessage(content), false));
  }
}
