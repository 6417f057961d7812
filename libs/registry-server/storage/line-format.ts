import { crc32 } from 'node:zlib';
import { InvalidDocumentError } from '#protocol';
import { encodeRecord, recordFromJson } from '../registry/record-codec.js';
import type { InstanceRecord } from '../registry/record.js';

export const FORMAT_VERSION = 1;
/**
 * The first line of every file. Later formats must start the same way, so that this release can tell them
 * from damage.
 */
export const HEADER = `muster-registry ${FORMAT_VERSION}\n`;
const CHECKSUM_LENGTH = 8;

/**
 * The saved state of one instance, which is one line of a file. If several lines describe an instance, the
 * last counts.
 */
export interface Saved {
  readonly record: InstanceRecord;
  /**
   * When the instance was cancelled or evicted, in epoch milliseconds. It is absent while the instance is
   * registered.
   */
  readonly leftAt?: number;
  /**
   * True if the instance left because its lease expired. Unlike a cancelled instance, it comes back if
   * another node still has it registered.
   */
  readonly evicted?: true;
}

/** Returns the format version in a file's first line, or `undefined` if the line is not a header. */
export function versionOf(line: Buffer): number | undefined {
  const digits = /^muster-registry (\d+)\b/.exec(line.toString('latin1', 0, 32))?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** Returns one line of a file: the CRC-32 of the JSON in hexadecimal, a space, the state as JSON, and a line feed. */
export function encodeLine({ record, leftAt, evicted }: Saved): string {
  const tombstone = leftAt === undefined ? '' : `,"leftAt":${leftAt}${evicted ? ',"evicted":true' : ''}`;
  const json = `{"record":${encodeRecord(record)}${tombstone}}`;
  return `${checksum(json)} ${json}\n`;
}

/** Decodes a line, which must be passed without its line feed. Returns `undefined` if the line is damaged. */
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
