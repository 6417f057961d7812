import { crc32 } from 'node:zlib';
import { InvalidDocumentError } from '#protocol';
import { encodeRecord, recordFromJson } from '../registry/record-codec.js';
import type { InstanceRecord } from '../registry/record.js';

const CHECKSUM_LENGTH = 8;

/** A kind of file in the state folder. Its first line has its name and version, and each further line is one item. */
export interface LineFormat<Item> {
  readonly name: string;
  readonly version: number;
  /** Decodes a line, which must be passed without its line feed. Returns `undefined` if the line is damaged. */
  decode(line: Buffer): Item | undefined;
}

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

export const REGISTRY_FORMAT: LineFormat<Saved> = {
  name: 'muster-registry',
  version: 1,
  decode: (line) => decodeChecked(line, savedFromJson),
};

/**
 * Returns the first line of a file. Later formats must start the same way, so that this release can tell them from
 * damage.
 */
export function headerOf({ name, version }: LineFormat<unknown>): string {
  return `${name} ${version}\n`;
}

/** Returns the format version in a file's first line, or `undefined` if the line is not a header of this kind of file. */
export function versionOf({ name }: LineFormat<unknown>, line: Buffer): number | undefined {
  const [, found, digits] = /^(\S+) (\d+)\b/.exec(line.toString('latin1', 0, 32)) ?? [];
  return found === name ? Number(digits) : undefined;
}

export function encodeLine({ record, leftAt, evicted }: Saved): string {
  const tombstone = leftAt === undefined ? '' : `,"leftAt":${leftAt}${evicted ? ',"evicted":true' : ''}`;
  return checkedLine(`{"record":${encodeRecord(record)}${tombstone}}`);
}

/** Returns one line of a file: the CRC-32 of the JSON in hexadecimal, a space, the JSON, and a line feed. */
export function checkedLine(json: string): string {
  return `${checksum(json)} ${json}\n`;
}

/** Decodes the output of `checkedLine`, without its line feed. Returns `undefined` if the line is damaged. */
export function decodeChecked<Item>(line: Buffer, fromJson: (value: unknown) => Item): Item | undefined {
  const json = line.subarray(CHECKSUM_LENGTH + 1);
  if (line.toString('latin1', 0, CHECKSUM_LENGTH) !== checksum(json)) return undefined;
  try {
    return fromJson(JSON.parse(json.toString()));
  } catch (error) {
    if (error instanceof SyntaxError || error instanceof InvalidDocumentError) return undefined;
    throw error;
  }
}

function savedFromJson(value: unknown): Saved {
  const { record, leftAt, evicted } = (value ?? {}) as Record<string, unknown>;
  return {
    record: recordFromJson(record),
    leftAt: typeof leftAt === 'number' ? leftAt : undefined,
    evicted: evicted === true || undefined,
  };
}

function checksum(json: string | Buffer): string {
  return crc32(json).toString(16).padStart(CHECKSUM_LENGTH, '0');
}
