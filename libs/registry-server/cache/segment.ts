import { constants, crc32, deflateRawSync, type ZlibOptions } from 'node:zlib';
import type { CachedBody } from './document.js';

/** A run of a document's text, ready to be joined with others without being read again. */
export interface Segment {
  readonly bytes: Buffer;
  /** These three describe the text behind a deflated segment, and are 0 in a plain one. */
  readonly textLength: number;
  readonly crc: number;
  /** The factor that moves a checksum past this many bytes. */
  readonly shift: number;
}

/** What a gzip member states about its text. */
export type Checksum = Pick<Segment, 'crc' | 'textLength'>;

export const GZIP_HEADER: Buffer = Buffer.from([0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff]);
/**
 * A sync flush ends on a byte boundary without ending the stream, so another segment can follow. Higher levels take
 * twice the time, for lists that are a tenth smaller.
 */
const DEFLATE: ZlibOptions = { level: 3, finishFlush: constants.Z_SYNC_FLUSH };
/** So short a text does not shrink, and zlib takes 0.2 ms to find that out. */
const STORED_BYTES = 128;
const CRC_POLYNOMIAL = 0xedb88320;
/** The polynomials 1 and x^8, in the reversed bit order of CRC-32. */
const ONE = 1 << 31;
const ONE_BYTE = 1 << 23;
/** Up to here, copying a body once is cheaper than writing it in pieces to each reader. */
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

/** Puts short texts around the segments. With `gzip` the result is one member, since some clients stop after the first. */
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
        gzipEnd(last, segments.reduce(extended, { crc: crc32(first), textLength: first.length })),
      ]
    : [first, ...middle, last];
  const length = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  const small = length <= JOIN_BYTES + JOIN_BYTES_PER_CHUNK * chunks.length;
  return { chunks: small ? [Buffer.concat(chunks, length)] : chunks, length, gzip };
}

/** The empty block is what a sync flush ends with. Go's reader holds the text back until it comes. */
function stored(text: Buffer): Buffer {
  return Buffer.concat([storedBlockHeader(text, false), text, storedBlockHeader(Buffer.alloc(0), false)]);
}

function storedBlockHeader(content: Buffer, final: boolean): Buffer {
  const header = Buffer.of(Number(final), 0, 0, 0, 0);
  header.writeUInt16LE(content.length, 1);
  header.writeUInt16LE(content.length ^ 0xffff, 3);
  return header;
}

/** The checksum of a text, followed by that of a segment. */
export function extended({ crc, textLength }: Checksum, segment: Segment): Checksum {
  return {
    crc: multiply(segment.shift, crc) ^ segment.crc,
    textLength: (textLength + segment.textLength) >>> 0,
  };
}

/** Ends a gzip member with a last short text. */
export function gzipEnd(last: Buffer, before: Checksum): Buffer {
  const trailer = Buffer.alloc(8);
  trailer.writeUInt32LE(crc32(last, before.crc >>> 0), 0);
  trailer.writeUInt32LE((before.textLength + last.length) >>> 0, 4);
  return Buffer.concat([storedBlockHeader(last, true), last, trailer]);
}

/** x^(8 * length), by repeated squaring. */
function shiftOf(length: number): number {
  let shift = ONE;
  for (let rest = length, power = ONE_BYTE; rest > 0; rest >>>= 1, power = multiply(power, power)) {
    if (rest & 1) shift = multiply(shift, power);
  }
  return shift;
}

/** The product of two polynomials, modulo that of CRC-32. */
function multiply(a: number, b: number): number {
  let product = 0;
  for (; a !== 0; a <<= 1) {
    if (a & ONE) product ^= b;
    b = (b >>> 1) ^ (b & 1 ? CRC_POLYNOMIAL : 0);
  }
  return product;
}

/** A small buffer is a view of a larger one, all of which it would keep alive. */
function owned(view: Buffer): Buffer {
  if (view.length === view.buffer.byteLength) return view;
  const copy = Buffer.allocUnsafeSlow(view.length);
  view.copy(copy);
  return copy;
}

/** Valid until the next call. V8 collects the whole heap after every 64 MB of new buffers, however briefly they lived. */
function encodeInScratch(text: string): Buffer {
  return 3 * text.length <= scratch.length ? scratch.subarray(0, scratch.write(text)) : Buffer.from(text);
}
