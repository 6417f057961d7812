/** The root, `applications` and an application enclose each instance. */
const INSTANCE_DEPTH = 4;
/** About a millisecond's parsing. */
const BATCH_BYTES = 64 * 1024;
const [QUOTE, BACKSLASH, OPEN, CLOSE] = Buffer.from('"\\{}');
const BETWEEN_ELEMENTS = /^\s*,\s*$/;

/** A JSON list document with its instances cut out, so that they can be parsed a batch at a time. */
export interface Outline {
  /** The document, with `{"batch":n}` in the place of each batch. */
  readonly text: string;
  /** Each holds neighbouring instances, with commas between them. */
  readonly batches: readonly Buffer[];
}

/** It only matches braces. Whether the pieces are JSON shows when they are parsed. */
export function* outlineOf(bytes: Buffer): Generator<void, Outline> {
  const batches: Buffer[] = [];
  let text = '';
  let [batchStart, end] = [0, 0];
  for (let start = startOfObject(bytes, 0, 0); start < bytes.length;) {
    const between = bytes.toString('utf8', end, start);
    if (end > 0 && end - batchStart < BATCH_BYTES && BETWEEN_ELEMENTS.test(between)) batches.pop();
    else {
      text += `${between}{"batch":${batches.length}}`;
      batchStart = start;
      yield;
    }
    end = endOfObject(bytes, start);
    batches.push(bytes.subarray(batchStart, end));
    start = startOfObject(bytes, end, INSTANCE_DEPTH - 1);
  }
  return { text: text + bytes.toString('utf8', end), batches };
}

function startOfObject(bytes: Buffer, from: number, depth: number): number {
  return braceThatReaches(INSTANCE_DEPTH, bytes, from, depth);
}

function endOfObject(bytes: Buffer, start: number): number {
  return braceThatReaches(0, bytes, start, 0) + 1;
}

/** The offset of the first brace after which `wanted` objects are open, or the length if there is none. */
function braceThatReaches(wanted: number, bytes: Buffer, from: number, depth: number): number {
  const { length } = bytes;
  for (let at = from; at < length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) {
      for (at++; at < length && bytes[at] !== QUOTE; at++) if (bytes[at] === BACKSLASH) at++;
    } else if (byte === OPEN ? ++depth === wanted : byte === CLOSE && --depth === wanted) return at;
  }
  return length;
}
