import { crc32 } from 'node:zlib';
import { InvalidDocumentError } from '#protocol';
import { encodeRecord, recordFromJson } from '../registry/record-codec.js';
import type { InstanceRecord } from '../registry/record.js';

export const FORMAT_VERSION = 1;
/** The first line of every file. Later formats must keep it, so that this one can tell them from damage. */
export const HEADER = `muster-registry ${FORMAT_VERSION}\n`;
const CHECKSUM_LENGTH = 8;

/** The state of one id. Of several lines about an id, the last one counts. */
export interface Saved {
  readonly record: InstanceRecord;
  /** Epoch milliseconds. Present when the instance is no longer listed. */
  readonly leftAt?: number;
  /** Present when its lease ran out, which makes the record no tombstone. */
  readonly evicted?: true;
}

/** The version that a file's first line names; `undefined` when it is no header. */
export function versionOf(line: Buffer): number | undefined {
  const digits = /^muster-registry (\d+)\b/.exec(line.toString('latin1', 0, 32))?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** The CRC-32 of the JSON in hex, a space, the JSON and a line feed. */
export function encodeLine({ record, leftAt, evicted }: Saved): string {
  const tombstone = leftAt === undefined ? '' : `,"leftAt":${leftAt}${evicted ? ',"evicted":true' : ''}`;
  const json = `{"record":${encodeRecord(record)}${tombstone}}`;
  return `${checksum(json)} ${json}\n`;
}

/** Takes a line without its line feed. `undefined` when it is damaged. */
export function decodeLine(line: Buffer): Saved | undefined {
  const json = line.subarray(CHECKSUM_LENGTH + 1);
  if (line.toString('latin1', 0, CHECKSUM_LENGTH) !== checksum(json)) return undefined;
  try {
    const { record, leftAt, evicted } = (JSON.parse(json.toString()) ?? {}) as Record<string, unknown>;
    return {
      record: recordFromJson(record),
      leftAt: typeof leftAt === 'number' ? leftAt : undefined,
      evicted: evicted === true || undefined,
    };
  } catch (error) {
    if (error instanceof SyntaxError || error instanceof InvalidDocumentError) return undefined;
    throw error;
  }
}

function checksum(json: string | Buffer): string {
  return crc32(json).toString(16).padStart(CHECKSUM_LENGTH, '0');
}
