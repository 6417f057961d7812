import type { Instance, Syntax } from '#protocol';
import type { CachedBody } from './document.js';
import { joinBody, type Segment, segmentOf } from './segment.js';
import type { PageSnapshot } from './paged-index.js';
import type { Steps } from '#common';

/**
 * The text of a page is copied into a buffer whenever it reaches this length, so that a page of very large
 * instances never becomes one huge string on the JavaScript heap.
 */
const MAX_TEXT_CHARS = 256 * 1024;

/**
 * Returns the time of an instance's last heartbeat in epoch milliseconds, or `undefined` to keep the time
 * that the instance carries. Heartbeats do not update the cached instances, so the time is looked up during
 * encoding.
 */
export type RenewalLookup = (instance: Instance) => number | undefined;

/**
 * Says what precedes a page of instances in a document. This decides how the page's text begins: with a
 * separator, by opening an application, or by closing the previous application first.
 */
type Position = 'first' | 'after-other-application' | 'after-same-application';

/**
 * Writes list documents in one format, plain or compressed, from pages of instances. The encoding of a page
 * is stored on the page's snapshot, so only pages that are new or have changed are encoded.
 */
export class ListWriter {
  private readonly keys: Record<Position, string>;

  constructor(
    readonly key: string,
    private readonly syntax: Syntax,
    private readonly gzip: boolean,
    private readonly lastRenewedAt: RenewalLookup,
  ) {
    this.keys = {
      first: `${key} 1`,
      'after-other-application': `${key} 2`,
      'after-same-application': `${key} 3`,
    };
  }

  *applications(version: number, hash: string, snapshots: readonly PageSnapshot[]): Steps<CachedBody> {
    const { syntax } = this;
    const tail = (snapshots.length > 0 ? syntax.closeApplication : '') + syntax.closeApplications;
    return joinBody(syntax.openApplications(version, hash), yield* this.segments(snapshots), tail, this.gzip);
  }

  *application(name: string, snapshots: readonly PageSnapshot[]): Steps<CachedBody> {
    const { syntax } = this;
    const head = syntax.openLoneApplication + (snapshots.length > 0 ? '' : syntax.openApplication(name));
    const tail = syntax.closeApplication + syntax.closeLoneApplication;
    return joinBody(head, yield* this.segments(snapshots), tail, this.gzip);
  }

  private *segments(snapshots: readonly PageSnapshot[]): Steps<Segment[]> {
    const segments: Segment[] = [];
    let previous: PageSnapshot | undefined;
    for (const snapshot of snapshots) {
      const position = positionOf(snapshot, previous);
      let segment = snapshot.segments.get(this.keys[position]);
      if (!segment) {
        segment = segmentOf(this.textOf(snapshot, position), this.gzip);
        snapshot.segments.set(this.keys[position], segment);
        yield;
      }
      segments.push(segment);
      previous = snapshot;
    }
    return segments;
  }

  private textOf({ app, instances }: PageSnapshot, position: Position): string | Buffer {
    const { syntax } = this;
    const closing = position === 'first' ? '' : syntax.closeApplication + syntax.separator;
    let text =
      position === 'after-same-application' ? syntax.separator : closing + syntax.openApplication(app);
    const written: Buffer[] = [];
    for (const [index, instance] of instances.entries()) {
      text += (index > 0 ? syntax.separator : '') + syntax.instance(this.renewed(instance));
      if (text.length < MAX_TEXT_CHARS) continue;
      written.push(Buffer.from(text));
      text = '';
    }
    return written.length > 0 ? Buffer.concat([...written, Buffer.from(text)]) : text;
  }

  private renewed(instance: Instance): Instance {
    const lastRenewedAt = instance.actionType === 'DELETED' ? undefined : this.lastRenewedAt(instance);
    return lastRenewedAt === undefined ? instance : { ...instance, lastRenewedAt };
  }
}

function positionOf(snapshot: PageSnapshot, previous: PageSnapshot | undefined): Position {
  if (!previous) return 'first';
  return previous.app === snapshot.app ? 'after-same-application' : 'after-other-application';
}
