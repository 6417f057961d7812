import { isUtf8 } from 'node:buffer';
import dns, { type OptAnswer, type Packet } from 'dns-packet';

export const HEADER_BYTES = 12;
export const QUESTION_COUNT_OFFSET = 4;
const RESPONSE_BIT = 0x8000;
const MAX_LABEL_BYTES = 63;
const MAX_NAME_BYTES = 255;
const TYPE_AND_CLASS_BYTES = 4;

export interface Query {
  readonly id: number;
  readonly flags: number;
  /**
   * The bytes of the query's first question, which the reply must repeat exactly. Empty if the query has no
   * question.
   */
  readonly questionBytes: Buffer;
  /**
   * The labels of the name in the first question. A label that is not valid UTF-8, or that contains a dot or
   * a line break, is given as `undefined`.
   */
  readonly labels: readonly (string | undefined)[];
  /**
   * The type and class that are asked for. `undefined` unless the whole message can be decoded and has
   * exactly one question.
   */
  readonly question: { readonly type: string; readonly class?: string } | undefined;
  /**
   * The query's EDNS (`OPT`) records, in which a client states how large a UDP reply it accepts. A valid
   * query has at most one.
   */
  readonly options: readonly OptAnswer[];
}

/**
 * Parses a DNS query, or returns `undefined` if the packet is a response or is too damaged to be answered.
 *
 * The name in the question is read here instead of by dns-packet, because a label may hold any bytes (RFC
 * 2181, section 11), and dns-packet's dotted strings cannot reproduce all of them.
 */
export function readQuery(bytes: Buffer): Query | undefined {
  if (bytes.length < HEADER_BYTES || bytes.readUInt16BE(2) & RESPONSE_BIT) return undefined;
  const labels: (string | undefined)[] = [];
  let end = HEADER_BYTES;
  if (bytes.readUInt16BE(QUESTION_COUNT_OFFSET) > 0) {
    for (let length = bytes[end++]; length !== 0; length = bytes[end++]) {
      if (length === undefined || length > MAX_LABEL_BYTES) return undefined;
      labels.push(labelText(bytes.subarray(end, end + length)));
      end += length;
      if (end - HEADER_BYTES >= MAX_NAME_BYTES) return undefined;
    }
    end += TYPE_AND_CLASS_BYTES;
    if (end > bytes.length) return undefined;
  }
  const { questions = [], additionals = [] } = decode(bytes);
  return {
    id: bytes.readUInt16BE(0),
    flags: bytes.readUInt16BE(2),
    questionBytes: bytes.subarray(HEADER_BYTES, end),
    labels,
    question: questions.length === 1 ? questions[0] : undefined,
    options: additionals.filter((record): record is OptAnswer => record.type === 'OPT'),
  };
}

function labelText(label: Buffer): string | undefined {
  const text = label.toString();
  return isUtf8(label) && !/[.\n\r\u2028\u2029]/.test(text) ? text : undefined;
}

function decode(bytes: Buffer): Packet {
  try {
    return dns.decode(bytes);
  } catch {
    return {};
  }
}
