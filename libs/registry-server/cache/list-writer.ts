import type { Instance, Syntax } from '#protocol';
import type { CachedBody } from './documents.js';
import { joinBody, type Segment, segmentOf } from './segment.js';
import type { Sheet } from './sheet.js';
import type { Steps } from './slicer.js';

/** A page of large instances leaves the heap in parts of this size. */
const MAX_TEXT_CHARS = 256 * 1024;

/** When an instance was last renewed, in epoch milliseconds, if that is known better than the instance says. */
export type RenewalLookup = (instance: Instance) => number | undefined;

/** What comes before a sheet in a document, which decides the punctuation that its segment starts with. */
type Position = 'first' | 'after-other-application' | 'after-same-application';

/** Writes documents of one style and encoding from sheets, and encodes only the sheets that it has not met. */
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

  *applications(version: number, hash: string, sheets: readonly Sheet[]): Steps<CachedBody> {
    const { syntax } = this;
    const tail = (sheets.length > 0 ? syntax.closeApplication : '') + syntax.closeApplications;
    return joinBody(syntax.openApplications(version, hash), yield* this.segments(sheets), tail, this.gzip);
  }

  *application(name: string, sheets: readonly Sheet[]): Steps<CachedBody> {
    const { syntax } = this;
    const head = syntax.openLoneApplication + (sheets.length > 0 ? '' : syntax.openApplication(name));
    const tail = syntax.closeApplication + syntax.closeLoneApplication;
    return joinBody(head, yield* this.segments(sheets), tail, this.gzip);
  }

  private *segments(sheets: readonly Sheet[]): Steps<Segment[]> {
    const segments: Segment[] = [];
    let previous: Sheet | undefined;
    for (const sheet of sheets) {
      const position = positionOf(sheet, previous);
      let segment = sheet.segments.get(this.keys[position]);
      if (!segment) {
        segment = segmentOf(this.textOf(sheet, position), this.gzip);
        sheet.segments.set(this.keys[position], segment);
        yield;
      }
      segments.push(segment);
      previous = sheet;
    }
    return segments;
  }

  private textOf({ app, instances }: Sheet, position: Position): string | Buffer {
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

function positionOf(sheet: Sheet, previous: Sheet | undefined): Position {
  if (!previous) return 'first';
  return previous.app === sheet.app ? 'after-same-application' : 'after-other-application';
}
