import { encodeWatchMessage, type WatchMessage } from '#protocol';
import { type Segment, segmentOf } from '../cache/segment.js';

/** One message. It is encoded when first wanted, once in each coding, however many watchers get it. */
export class Frame {
  private plain: Segment | undefined;
  private deflated: Segment | undefined;

  constructor(private readonly message: WatchMessage) {}

  isEncoded(gzip: boolean): boolean {
    return (gzip ? this.deflated : this.plain) !== undefined;
  }

  segment(gzip: boolean): Segment {
    if (!gzip) return (this.plain ??= segmentOf(encodeWatchMessage(this.message), false));
    return (this.deflated ??= segmentOf(encodeWatchMessage(this.message), true));
  }
}
