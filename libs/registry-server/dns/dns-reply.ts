import dns, { type Answer } from 'dns-packet';
import { HEADER_BYTES, type Query, QUESTION_COUNT_OFFSET } from './dns-query.js';
import type { RecordSet, Row } from './zone.js';

const MIN_UDP_BYTES = 512;
const MAX_UDP_BYTES = 8192;
const MAX_TCP_BYTES = 65_535;
export const OPCODE_BITS = 0x7800;
const RCODES = {
  NOERROR: 0,
  FORMERR: 1,
  SERVFAIL: 2,
  NXDOMAIN: 3,
  NOTIMP: 4,
  REFUSED: 5,
  BADVERS: 16,
} as const;

export type Rcode = keyof typeof RCODES;
export type Transport = 'udp' | 'tcp';

/** One reply, which takes records for as long as they fit the asker's size. */
export class Reply {
  private readonly sections = {
    answers: [] as Answer[],
    authorities: [] as Answer[],
    additionals: [] as Answer[],
  };
  private readonly options: Answer[];
  private isCut = false;
  private room: number;

  constructor(
    private readonly query: Query,
    private readonly transport: Transport,
    readonly rcode: Rcode,
  ) {
    const [asked] = query.options;
    this.options = asked ? [optionsFor(rcode, asked.flag_do)] : [];
    const udpBytes = Math.max(MIN_UDP_BYTES, Math.min(MAX_UDP_BYTES, asked?.udpPayloadSize ?? 0));
    const usedBytes = HEADER_BYTES + query.questionBytes.length + bytesOf(this.options);
    this.room = (transport === 'udp' ? udpBytes : MAX_TCP_BYTES) - usedBytes;
  }

  /** Adds a record that the asker needs, or marks the reply as cut. */
  add(section: 'answers' | 'authorities', record: Answer): this {
    if (this.reserve([record])) this.sections[section].push(record);
    else this.isCut = true;
    return this;
  }

  /** Additional records that do not fit are left out, and that alone does not cut a reply (RFC 2181, section 9). */
  addSet(set: RecordSet): this {
    const rows: Row[] = [];
    let answerBytes = 0;
    for (const value of set.values.whole()) {
      const row = set.rowOf(value);
      answerBytes += bytesOf([row.answer]);
      if (answerBytes > this.room) return this.addPart(set);
      rows.push(row);
    }
    set.values.gaveWhole();
    this.room -= answerBytes;
    const named = new Set<string>();
    for (const row of rows) {
      this.sections.answers.push(row.answer);
      const additionals = newAdditionals(row, named);
      if (this.reserve(additionals)) this.sections.additionals.push(...additionals);
    }
    return this;
  }

  encode(): Buffer {
    const { id, flags, question, questionBytes } = this.query;
    // No server has authority for every class (RFC 1035, section 6.2).
    const hasAuthority = (this.rcode === 'NOERROR' || this.rcode === 'NXDOMAIN') && question?.class === 'IN';
    // TC tells the asker to try TCP. Resolvers discard a TCP answer that has it, and would be left with nothing.
    const isTruncated = this.isCut && this.transport === 'udp';
    const message = dns.encode({
      type: 'response',
      id,
      flags:
        (flags & (OPCODE_BITS | dns.RECURSION_DESIRED)) |
        (hasAuthority ? dns.AUTHORITATIVE_ANSWER : 0) |
        (isTruncated ? dns.TRUNCATED_RESPONSE : 0) |
        (RCODES[this.rcode] & 15),
      ...this.sections,
      additionals: [...this.sections.additionals, ...this.options],
    });
    // dns-packet does not compress names, so no record refers to an offset that the question would move.
    message.writeUInt16BE(questionBytes.length > 0 ? 1 : 0, QUESTION_COUNT_OFFSET);
    return Buffer.concat([message.subarray(0, HEADER_BYTES), questionBytes, message.subarray(HEADER_BYTES)]);
  }

  /**
   * Some askers use a cut UDP answer as it is, so each record in it comes with its address. Over TCP the room goes to
   * the records, as it does in the largest answer that is whole.
   */
  private addPart({ values, rowOf }: RecordSet): this {
    const named = new Set<string>();
    for (const value of values.cut()) {
      const row = rowOf(value);
      const additionals = this.transport === 'udp' ? newAdditionals(row, named) : [];
      if (!this.reserve([row.answer, ...additionals])) break;
      this.sections.answers.push(row.answer);
      this.sections.additionals.push(...additionals);
    }
    values.gaveCut(this.sections.answers.length);
    this.isCut = true;
    return this;
  }

  private reserve(records: Answer[]): boolean {
    const bytes = bytesOf(records);
    if (bytes > this.room) return false;
    this.room -= bytes;
    return true;
  }
}

/** Instances on one host share an address record, which a reply holds once. */
function newAdditionals({ additional }: Row, named: Set<string>): Answer[] {
  if (!additional || named.has(additional.name)) return [];
  named.add(additional.name);
  return [additional];
}

function bytesOf(records: Answer[]): number {
  return dns.encodingLength({ answers: records }) - HEADER_BYTES;
}

/** The DO bit is copied from the query (RFC 3225). */
function optionsFor(rcode: Rcode, dnssecOk: boolean): Answer {
  return {
    type: 'OPT',
    name: '.',
    udpPayloadSize: MAX_UDP_BYTES,
    extendedRcode: RCODES[rcode] >> 4,
    ednsVersion: 0,
    flags: dnssecOk ? dns.DNSSEC_OK : 0,
    flag_do: dnssecOk,
    options: [],
  };
}
