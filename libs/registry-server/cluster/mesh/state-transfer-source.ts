import type { RegistryCore } from '../../registry/registry-core.js';
import type { SharedRecord } from '../../registry/replica.js';
import { StatusError } from './link.js';
import { type CopyPage, encodeShared, MESSAGE_CHARS } from './messages.js';

const MAX_COPIES_UNDER_WAY = 32;

/** Gives the registry to starting peers page by page. A copy under way costs one iterator. */
export class StateTransferSource {
  private readonly cursors = new Map<string, Iterator<SharedRecord>>();
  private issued = 0;

  constructor(private readonly core: RegistryCore) {}

  /** Without a token, the first page. */
  page(token: string | undefined): CopyPage<string> {
    const cursor = token === undefined ? this.core.replica.shareAll() : this.cursors.get(token);
    if (!cursor) throw new StatusError(410, 'This copy is no longer under way; start again');
    this.cursors.delete(token ?? '');
    const records: string[] = [];
    for (let chars = 0; chars < MESSAGE_CHARS;) {
      const item = cursor.next();
      if (item.done) return { records, next: undefined };
      const encoded = encodeShared(item.value);
      records.push(encoded);
      chars += encoded.length;
    }
    const next = `${this.core.nodeId}-${++this.issued}`;
    this.cursors.set(next, cursor);
    if (this.cursors.size > MAX_COPIES_UNDER_WAY) this.cursors.delete(this.cursors.keys().next().value ?? '');
    return { records, next };
  }
}
