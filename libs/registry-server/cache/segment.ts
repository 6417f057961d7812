import { constants, crc32, deflateRawSync, type ZlibOptions } from 'node:zlib';
import type { CachedBody } from './document.js';

/**
 * A piece of a document's text, plain or compressed, that can be joined with other pieces into one body
 * without being encoded or compressed again.
 */
export interface Segment {
  readonly bytes: Buffer;
  /**
   * The length in bytes of the text before compression. This field, `crc` and `shift` are 0 in a segment that
   * is not compressed.
   */
  readonly textLength: number;
  /** The CRC-32 checksum of the text before compression. */
  readonly crc: number;
  /**
   * The factor by which the CRC-32 of the preceding text is multiplied when this segment is appended to it.
   * With it, the checksum of a whole document can be computed from those of its segments, without reading the
   * text.
   */
  readonly shift: number;
}

/** The two values in a gzip trailer: the CRC-32 and the length of the uncompressed text. */
export type Checksum = Pick<Segment, 'crc' | 'textLength'>;

export const GZIP_HEADER: Buffer = Buffer.from([0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff]);
/**
 * Each segment ends with a sync flush, which stops on a byte boundary without ending the deflate stream, so
 * that another segment can follow it. Compression levels above 3 take twice the time, for lists that are a
 * tenth smaller.
 */
const DEFLATE: ZlibOptions = { level: 3, finishFlush: constants.Z_SYNC_FLUSH };
/**
 * A text of up to this many bytes is stored uncompressed. Deflating would not shrink it, and would take 0.2
 * ms.
 */
const STORED_BYTES = 128;
const CRC_POLYNOMIAL = 0xedb88320;
/** The polynomials 1 and x^8, in the reversed bit order of CRC-32. */
const ONE = 1 << 31;
const ONE_BYTE = 1 << 23;
/**
 * A body of up to this size, plus `JOIN_BYTES_PER_CHUNK` for each of its chunks, is concatenated into one
 * buffer. Copying such a body once is cheaper than writing it to each client chunk by chunk.
 */
const JOIN_BYTES = 1 << 20;
const JOIN_BYTES_PER_CHUNK = 1024;
const scratch = Buffer.allocUnsafeSlow(1 << 20);

export function segmentOf(text: string | Buffer, gzip: boolean): Segment {
  const encode = gzip ? encodeInScratch : Buffer.from;
  const plain = typeof text === 'string' ? encode(text) : text;
  if (!gzip) return { bytes: owned(plain), textLength: 0, crc: 0, shift: 0 };
  const bytes = owned(plain.length <= STORED_BYTES ? stored(plain) : deflateRawSync(plain, DEFLATE));
  return { bytes, textLength: plain.length, crc: crc32(plain), shift: shiftOf(plain.length) };
}

/**
 * Joins a short head, the segments and a short tail into one body. With `gzip`, the result is a single gzip
 * member instead of one for each segment, because some clients stop reading after the first member.
 */
export function joinBody(
  head: string,
  segments: readonly Segment[],
  tail: string,
  gzip: boolean,
): CachedBody {
  const [first, last] = [Buffer.from(head), Buffer.from(tail)];
  const middle = segments.map((segment) => segment.bytes);
  const chunks = gzip
    ? [
        Buffer.concat([GZIP_HEADER, storedBlockHeader(first, false), first]),
        ...middle,
        gzipEnd(last, segments.reduce(extendChecksum, { crc: crc32(first), textLength: first.length })),
      ]
    : [first, ...middle, last];
  const length = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  const small = length <= JOIN_BYTES + JOIN_BYTES_PER_CHUNK * chunks.length;
  return { chunks: small ? [Buffer.concat(chunks, length)] : chunks, length, gzip };
}

/**
 * Wraps a text in an uncompressed deflate block, followed by the empty block with which a sync flush ends.
 * Go's gzip reader does not hand the text to its caller until that empty block arrives.
 */
function stored(text: Buffer): Buffer {
  return Buffer.concat([storedBlockHeader(text, false), text, storedBlockHeader(Buffer.alloc(0), false)]);
}

function storedBlockHeader(content: Buffer, final: boolean): Buffer {
  const header = Buffer.of(Number(final), 0, 0, 0, 0);
  header.writeUInt16LE(content.length, 1);
  header.writeUInt16LE(content.length ^ 0xffff, 3);
  return header;
}

/** Given the checksum of a text, returns the checksum of that text with the segment's text appended. */
export function extendChecksum({ crc, textLength }: Checksum, segment: Segment): Checksum {
  return {
    crc: multiply(segment.shift, crc) ^ segment.crc,
    textLength: (textLength + segment.textLength) >>> 0,
  };
}

/**
 * Returns the bytes that end a gzip member: a final uncompressed block that holds `last`, and the trailer.
 * `before` is the checksum of all the text that precedes `last`.
 */
export function gzipEnd(last: Buffer, before: Checksum): Buffer {
  const trailer = Buffer.alloc(8);
  trailer.writeUInt32LE(crc32(last, before.crc >>> 0), 0);
  trailer.writeUInt32LE((before.textLength + last.length) >>> 0, 4);
  return Buffer.concat([storedBlockHeader(last, true), last, trailer]);
}

/**
 * Computes x^(8 * length) modulo the CRC-32 polynomial, by repeated squaring. This is a segment's `shift`.
 */
function shiftOf(length: number): number {
  let shift = ONE;
  for (let rest = length, power = ONE_BYTE; rest > 0; rest >>>= 1, power = multiply(power, power)) {
    if (rest & 1) shift = multiply(shift, power);
  }
  return shift;
}

/** Multiplies two polynomials modulo the CRC-32 polynomial. */
function multiply(a: number, b: number): number {
  let product = 0;
  for (; a !== 0; a <<= 1) {
    if (a & ONE) product ^= b;
    b = (b >>> 1) ^ (b & 1 ? CRC_POLYNOMIAL : 0);
  }
  return product;
}

/**
 * Returns the bytes in a buffer that has its memory to itself. Node and zlib often return a view of a larger
 * buffer, and caching such a view would keep all of the larger buffer alive.
 */
function owned(view: Buffer): Buffer {
  if (view.length === view.buffer.byteLength) return view;
  const copy = Buffer.allocUnsafeSlow(view.length);
  view.copy(copy);
  return copy;
}

/**
 * Encodes a text as UTF-8 into a shared buffer, so the result is valid only until the next call. This avoids
 * allocating a buffer for each text: V8 runs a full garbage collection after every 64 MB of new buffers,
 * however briefly they lived.
 */
function encodeInScratch(text: string): Buffer {
  return 3 * text.length <= scratch.length ? scratch.subarray(0, scratch.write(text)) : Buffer.from(text);
}
