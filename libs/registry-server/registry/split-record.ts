import { InvalidDocumentError, LIMITS, type Split, splitFromJson } from '#protocol';
import { nodeName, note } from './record-codec.js';
import type { Stamp } from './record.js';

/** What nodes share and store about one application's split. Of two records, the one with the later stamp wins. */
export interface SplitRecord extends Stamp {
  readonly app: string;
  /** The split, or `undefined` if it was cleared. The record of a clearing keeps an older copy from coming back. */
  readonly split: Split | undefined;
  /** The user name or address of whoever set or cleared the split. */
  readonly author: string | undefined;
}

/**
 * Encodes a record as one line of JSON. Saved state, the peer protocol and Redis all use this encoding, so a change
 * here changes all three formats.
 */
export function encodeSplitRecord({ app, at, node, author, split }: SplitRecord): string {
  return JSON.stringify({ app, at, node, author, split });
}

/**
 * Builds a record from the output of `encodeSplitRecord`, after `JSON.parse`. Throws `InvalidDocumentError` if it is
 * malformed.
 */
export function splitRecordFromJson(value: unknown): SplitRecord {
  const { app, at, node, author, split } = (value ?? {}) as Record<string, unknown>;
  if (typeof app !== 'string' || app === '' || app.length > LIMITS.appLength || !Number.isFinite(at))
    throw new InvalidDocumentError("The split's application or time is missing or invalid");
  return {
    app,
    at: at as number,
    node: nodeName(node),
    author: note(author),
    split: split === undefined ? undefined : splitFromJson(split),
  };
}
