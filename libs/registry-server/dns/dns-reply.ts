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

/**
 * Builds one DNS reply, and accepts records only while they fit in the message size that the client can
 * receive.
 */
export class Reply {
  private readonly sections = {
    answers: [] as Answer[],
    authorities: [] as Answer[],
    additionals: [] as Answer[],
  };
  private readonly options: Answer[];
  private hasOmittedRecords = false;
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

  /**
   * Adds a record that the client needs. If the record does not fit, the reply is marked as truncated
   * instead.
   */
  add(section: 'answers' | 'authorities', record: Answer): this {
    if (this.reserve([record])) this.sections[section].push(record);
    else this.hasOmittedRecords = true;
    return this;
  }

  /**
   * Adds all records of a set to the answer section, or as many as fit. Additional records are added if there
   * is room, but leaving them out does not make the reply truncated (RFC 2181, section 9).
   */
  addSet(set: RecordSet): this {
    const rows: Row[] = [];
    let answerBytes = 0;
    for (const value of set.values.forCompleteAnswer()) {
      const row = set.rowOf(value);
      answerBytes += bytesOf([row.answer]);
      if (answerBytes > this.room) return this.addPart(set);
      rows.push(row);
    }
    set.values.noteCompleteAnswer();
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
    // An answer to a query for the class ANY must not claim to be authoritative, since no server can speak
    // for every class (RFC 1035, section 6.2).
    const hasAuthority = (this.rcode === 'NOERROR' || this.rcode === 'NXDOMAIN') && question?.class === 'IN';
    // The truncation flag tells a client to ask again over TCP. It is never set over TCP, because resolvers
    // discard such an answer and would be left with no records at all.
    const isTruncated = this.hasOmittedRecords && this.transport === 'udp';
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
    // The question is inserted after the header exactly as it was sent. That shifts the records, which is
    // safe because dns-packet does not compress names, so no record refers to an offset in the message.
    message.writeUInt16BE(questionBytes.length > 0 ? 1 : 0, QUESTION_COUNT_OFFSET);
    return Buffer.concat([message.subarray(0, HEADER_BYTES), questionBytes, message.subarray(HEADER_BYTES)]);
  }

  /**
   * Adds as many records as fit from a set that is too large. Some clients use a truncated UDP answer without
   * asking again, so over UDP each SRV record is accompanied by its address record. Over TCP all the room
   * goes to the answers, so that a service with slightly too many instances gets no fewer SRV records than
   * one whose records just fit.
   */
  private addPart({ values, rowOf }: RecordSet): this {
    const named = new Set<string>();
    for (const value of values.forTruncatedAnswer()) {
      const row = rowOf(value);
      const additionals = this.transport === 'udp' ? newAdditionals(row, named) : [];
      if (!this.reserve([row.answer, ...additionals])) break;
      this.sections.answers.push(row.answer);
      this.sections.additionals.push(...additionals);
    }
    values.noteTruncatedAnswer(this.sections.answers.length);
    this.hasOmittedRecords = true;
    return this;
  }

  private reserve(records: Answer[]): boolean {
    const bytes = bytesOf(records);
    if (bytes > this.room) return false;
    this.room -= bytes;
    return true;
  }
}

/**
 * Returns the address record that goes with an answer, unless the reply already has it. Instances on the same
 * host share one address record, and `named` holds the hosts that have been added.
 */
function newAdditionals({ additional }: Row, named: Set<string>): Answer[] {
  if (!additional || named.has(additional.name)) return [];
  named.add(additional.name);
  return [additional];
}

function bytesOf(records: Answer[]): number {
  return dns.encodingLength({ answers: records }) - HEADER_BYTES;
}

/** Builds the reply's EDNS record. Its "DNSSEC OK" bit is copied from the query, as RFC 3225 requires. */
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
