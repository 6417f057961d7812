import { isIP } from 'node:net';
import dns, { type Answer, type OptAnswer, type Packet, type Question } from 'dns-packet';
import type { ServiceRecords } from './service-records.js';

const HEADER_BYTES = 12;
const MIN_UDP_BYTES = 512;
const MAX_UDP_BYTES = 8192;
const MAX_TCP_BYTES = 65_535;
const OPCODE_BITS = 0x7800;
/** A change is followed at once, so nothing may be cached. */
const TTL = 0;
const RCODES = {
  NOERROR: 0,
  FORMERR: 1,
  SERVFAIL: 2,
  NXDOMAIN: 3,
  NOTIMP: 4,
  REFUSED: 5,
  BADVERS: 16,
} as const;

export type Result = keyof typeof RCODES | 'malformed';

/** One record, and those that go with it in the additional section. */
type Group = readonly [answer: Answer, ...additionals: Answer[]];

/** Answers for one domain, with authority, and forwards nothing. */
export class DnsResponder {
  readonly counts: Partial<Record<Result, number>> = { NOERROR: 0, malformed: 0 };

  constructor(
    private readonly records: ServiceRecords,
    private readonly domain: string,
    private readonly node: { readonly open: boolean },
  ) {}

  /** `undefined` for a packet that is no query. */
  answer(bytes: Buffer, transport: 'udp' | 'tcp'): Buffer | undefined {
    const query = decodeQuery(bytes);
    if (!query) return void this.count('malformed');
    const { id, flags = 0, questions = [], additionals = [] } = query;
    const options = additionals.filter((record): record is OptAnswer => record.type === 'OPT');
    const offered = Math.max(MIN_UDP_BYTES, Math.min(MAX_UDP_BYTES, options[0]?.udpPayloadSize ?? 0));
    const [result, groups] = this.resolve(flags, questions, options);
    this.count(result);
    const isOurs = result === 'NOERROR' || result === 'NXDOMAIN';
    const reply = {
      type: 'response' as const,
      id,
      flags:
        (flags & (OPCODE_BITS | dns.RECURSION_DESIRED)) |
        (isOurs ? dns.AUTHORITATIVE_ANSWER : 0) |
        (RCODES[result] & 15),
      questions: questions.slice(0, 1),
      answers: [] as Answer[],
      authorities: [] as Answer[],
      additionals: options.slice(0, 1).map(() => optionsFor(result)),
    };
    let room = (transport === 'udp' ? offered : MAX_TCP_BYTES) - dns.encodingLength(reply);
    const fits = (records: readonly Answer[]): boolean =>
      (room -= dns.encodingLength({ answers: [...records] }) - HEADER_BYTES) >= 0;
    const named = new Set<string>();
    for (const [answer, ...more] of groups ?? []) {
      const fresh = more.filter(({ name }) => !named.has(name) && named.add(name));
      if (!fits([answer, ...fresh]))
        return dns.encode({ ...reply, flags: reply.flags | dns.TRUNCATED_RESPONSE });
      reply.answers.push(answer);
      reply.additionals.unshift(...fresh);
    }
    const soa = this.soa(this.domain);
    if (isOurs && reply.answers.length === 0 && fits([soa])) reply.authorities.push(soa);
    return dns.encode(reply);
  }

  private count(result: Result): void {
    this.counts[result] = (this.counts[result] ?? 0) + 1;
  }

  private resolve(
    flags: number,
    questions: Question[],
    options: OptAnswer[],
  ): [keyof typeof RCODES, Iterable<Group>?] {
    if (flags & OPCODE_BITS) return ['NOTIMP'];
    if (questions.length !== 1 || options.length > 1) return ['FORMERR'];
    if (options[0]?.ednsVersion) return ['BADVERS'];
    const { name: asked, type, class: kind } = questions[0]!;
    const name = asked.toLowerCase();
    const isOurs = name === this.domain || name.endsWith(`.${this.domain}`);
    if (!isOurs || (kind !== 'IN' && kind !== 'ANY') || type === 'AXFR' || type === 'IXFR')
      return ['REFUSED'];
    if (!this.node.open) return ['SERVFAIL'];
    const groups = this.find(asked, name.slice(0, -this.domain.length).replace(/\.$/, ''), type);
    return [groups ? 'NOERROR' : 'NXDOMAIN', groups];
  }

  /** `undefined` if no such name exists. A name that has no record of the type still does, or nginx would drop it. */
  private find(name: string, label: string, type: string): Iterable<Group> | undefined {
    if (label === '') return type === 'SOA' ? [[this.soa(name)]] : [];
    const service = this.records.find(/^_(.+)\._tcp$/.exec(label)?.[1] ?? label);
    if (service && type === 'SRV') return map(service.SRV.read(), (endpoint) => this.srv(name, endpoint));
    if (service) {
      const family = type === 'ANY' ? 'A' : type;
      const isHost = !label.endsWith('._tcp') && (family === 'A' || family === 'AAAA');
      return isHost ? map(service[family].read(), (address) => [addressRecord(name, address)]) : [];
    }
    const address = addressIn(label);
    if (address)
      return [addressRecord(name, address)].filter((it) => it.type === type).map((it): Group => [it]);
    // Resolvers ask for each step of a name.
    return label === '_tcp' || label === 'addr' ? [] : undefined;
  }

  private srv(name: string, endpoint: string): Group {
    const [port = '', host = ''] = endpoint.split(' ');
    const target = isIP(host)
      ? `ip-${host.replaceAll('.', '-').replaceAll(':', 'x')}.addr.${this.domain}`
      : host;
    const answer: Answer = {
      type: 'SRV',
      name,
      ttl: TTL,
      data: { priority: 1, weight: 1, port: Number(port), target },
    };
    return isIP(host) ? [answer, addressRecord(target, host)] : [answer];
  }

  private soa(name: string): Answer {
    const data = {
      mname: this.domain,
      rname: this.domain,
      serial: 1,
      refresh: 3600,
      retry: 600,
      expire: 86_400,
      minimum: TTL,
    };
    return { type: 'SOA', name, ttl: TTL, data };
  }
}

/** A question must come back exactly as it was asked, which one with a dot or bad UTF-8 within a label would not. */
function decodeQuery(bytes: Buffer): Packet | undefined {
  try {
    const query = dns.decode(bytes);
    const echo = dns.encode({ questions: query.questions?.slice(0, 1) }).subarray(HEADER_BYTES);
    return query.type === 'query' && echo.equals(bytes.subarray(HEADER_BYTES, HEADER_BYTES + echo.length))
      ? query
      : undefined;
  } catch {
    return undefined;
  }
}

function optionsFor(result: keyof typeof RCODES): Answer {
  const extendedRcode = RCODES[result] >> 4;
  return {
    type: 'OPT',
    name: '.',
    udpPayloadSize: MAX_UDP_BYTES,
    extendedRcode,
    ednsVersion: 0,
    flags: 0,
    flag_do: false,
    options: [],
  };
}

function addressRecord(name: string, address: string): Answer {
  return { type: isIP(address) === 4 ? 'A' : 'AAAA', name, ttl: TTL, data: address };
}

/** The target of an SRV record spells its address, with `-` for a dot and `x` for a colon. */
function addressIn(label: string): string | undefined {
  const address = /^ip-([\da-fx-]+)\.addr$/.exec(label)?.[1]?.replaceAll('-', '.').replaceAll('x', ':');
  return address && isIP(address) ? address : undefined;
}

function* map<T>(values: Iterable<string>, to: (value: string) => T): Generator<T> {
  for (const value of values) yield to(value);
}
