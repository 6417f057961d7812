import { Document, type Source } from './document.js';

const MAX_DOCUMENTS = 20_000;
const MAX_BYTES = 512 << 20;
/**
 * The store adds up the sizes of its documents each time that this many have been added, instead of keeping a
 * running total through every rebuild.
 */
const DOCUMENTS_PER_AUDIT = 256;

/**
 * Holds cached documents by key, and from time to time drops the oldest if there are too many or they take
 * too much memory. A dropped document is cheap to rebuild, because the encoded pages from which it was joined
 * are kept elsewhere.
 */
export class DocumentStore {
  private readonly documents = new Map<string, Document>();
  private sinceAudit = 0;

  constructor(private readonly maxBytes: number) {}

  get size(): number {
    return this.documents.size;
  }

  open(key: string, source: () => Source): Document {
    let document = this.documents.get(key);
    if (!document) {
      if (++this.sinceAudit >= DOCUMENTS_PER_AUDIT) this.enforceLimits();
      document = new Document(source());
      this.documents.set(key, document);
    }
    return document;
  }

  sweep(now: number): void {
    for (const [key, document] of this.documents) if (document.hasExpired(now)) this.documents.delete(key);
    this.enforceLimits();
  }

  private enforceLimits(): void {
    this.sinceAudit = 0;
    let bytes = 0;
    for (const document of this.documents.values()) bytes += document.bytes;
    for (const [key, document] of this.documents) {
      if (bytes <= Math.min(this.maxBytes, MAX_BYTES) && this.documents.size <= MAX_DOCUMENTS) return;
      bytes -= document.bytes;
      this.documents.delete(key);
    }
  }
}
