/** An instance is the fourth nested object: it lies inside the root, the `applications` object and an application. */
const INSTANCE_DEPTH = 4;
/** The size at which a batch of instances is closed. Parsing this much JSON takes about a millisecond. */
const BATCH_BYTES = 64 * 1024;
const [QUOTE, BACKSLASH, OPEN, CLOSE] = Buffer.from('"\\{}');
const BETWEEN_ELEMENTS = /^\s*,\s*$/;

/** A JSON list of applications with its instances cut out, so that the instances can be parsed a batch at a time. */
export interface Outline {
  /**
   * The text of the document, in which each batch of instances is replaced by `{"batch":n}`, an index into `batches`.
   */
  readonly text: string;
  /** The pieces that were cut out. Each is the JSON of consecutive instances, separated by commas. */
  readonly batches: readonly Buffer[];
}

/**
 * Cuts the instances out of a JSON list of applications, and yields once for each batch so that the caller can pause.
 * It only matches braces, so invalid JSON is not noticed until the pieces are parsed.
 */
export function* outlineOf(bytes: Buffer): Generator<void, Outline> {
  const batches: Buffer[] = [];
  let text = '';
  let batchStart = 0;
  let end = 0;
  for (let start = startOfObject(bytes, 0, 0); start < bytes.length;) {
    const between = bytes.toString('utf8', end, start);
    const extendsLastBatch = end > 0 && end - batchStart < BATCH_BYTES && BETWEEN_ELEMENTS.test(between);
    if (extendsLastBatch) {
      batches.pop();
    } else {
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

/**
 * Scans from the offset `from`, where `depth` objects are open, and returns the offset of the first brace after which
 * `wanted` objects are open. Braces inside strings are skipped. Returns `bytes.length` if there is no such brace.
 */
function braceThatReaches(wanted: number, bytes: Buffer, from: number, depth: number): number {
  const { length } = bytes;
  for (let at = from; at < length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) {
      for (at++; at < length && bytes[at] !== QUOTE; at++) if (bytes[at] === BACKSLASH) at++;
    } else if (byte === OPEN || byte === CLOSE) {
      depth += byte === OPEN ? 1 : -1;
      if (depth === wanted) return at;
    }
  }
  return length;
}
