import { createReadStream } from 'node:fs';
import { messageOf } from '#common';
import { type LineFormat, versionOf } from './line-format.js';
import { RefusedFolderError } from './folder-lock.js';

const LINE_FEED = 10;
const CHUNK_BYTES = 1 << 18;
/** A longer line is treated as damage. This is several times the largest record that a registration can produce. */
const MAX_LINE_BYTES = 32 << 20;

export interface Reading {
  readonly bytes: number;
  readonly records: number;
  /**
   * Describes the damage in words that follow the file's name in a warning. It is `undefined` if the file is
   * intact.
   */
  readonly damage: string | undefined;
}

/**
 * Passes every intact line of a log file to `take`, skipping damaged ones. Throws only if the file has a
 * newer format.
 */
export async function readLines<Item>(
  path: string,
  format: LineFormat<Item>,
  take: (item: Item) => void,
): Promise<Reading> {
  let bytes = 0;
  let lines = 0;
  let records = 0;
  let bad = 0;
  const read = (line: Buffer): void => {
    lines++;
    if (lines === 1 && isHeader(path, format, line)) return;
    const item = format.decode(line);
    if (item) {
      records++;
      take(item);
    } else {
      bad++;
    }
  };
  let rest: Buffer = Buffer.alloc(0);
  try {
    for await (const chunk of createReadStream(path, { highWaterMark: CHUNK_BYTES })) {
      bytes += (chunk as Buffer).length;
      rest = Buffer.concat([rest, chunk as Buffer]);
      for (let end = rest.indexOf(LINE_FEED); end >= 0; end = rest.indexOf(LINE_FEED)) {
        read(rest.subarray(0, end));
        rest = rest.subarray(end + 1);
      }
      // One byte of an overlong line is kept, so that the line is still counted as damaged when it ends.
      if (rest.length > MAX_LINE_BYTES) rest = rest.subarray(0, 1);
    }
  } catch (error) {
    if (error instanceof RefusedFolderError) throw error;
    return { bytes, records, damage: `cannot be read (${messageOf(error)})` };
  }
  const torn = rest.length > 0 ? 'ends in the middle of a line' : undefined;
  const damage = bad > 0 ? `has ${bad} damaged ${bad === 1 ? 'line' : 'lines'}` : torn;
  if (torn) read(rest);
  return { bytes, records, damage };
}

function isHeader(path: string, format: LineFormat<unknown>, line: Buffer): boolean {
  const version = versionOf(format, line);
  if (version === undefined || version <= format.version) return version === format.version;
  throw new RefusedFolderError(
    `${path} has format ${version}, and this Muster reads format ${format.version}. It has been left as it is. ` +
      'Run the newer Muster, or choose another folder with muster.storage.dir.',
  );
}
