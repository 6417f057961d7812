import { type Query, readQuery } from './dns-query.js';
import { OPCODE_BITS, type Rcode, Reply, type Transport } from './dns-reply.js';
import type { ServiceRecords } from './service-records.js';
import { type Found, Zone } from './zone.js';

export type Result = Rcode | 'malformed';

/**
 * An authoritative DNS server for one domain, without the sockets. Queries for other domains are refused,
 * never forwarded.
 */
export class DnsResponder {
  readonly counts: Partial<Record<Result, number>> = { NOERROR: 0, malformed: 0 };
  private readonly zone: Zone;
  private readonly domainLabels: readonly string[];

  constructor(
    records: ServiceRecords,
    domain: string,
    private readonly node: { readonly open: boolean },
  ) {
    this.zone = new Zone(records, domain);
    this.domainLabels = domain.split('.');
  }

  /**
   * Returns the encoded reply to a packet, or `undefined` if the packet is not a query that can be answered.
   */
  answer(bytes: Buffer, transport: Transport): Buffer | undefined {
    const query = readQuery(bytes);
    const reply = query && this.replyTo(query, transport);
    const result = reply?.rcode ?? 'malformed';
    this.counts[result] = (this.counts[result] ?? 0) + 1;
    return reply?.encode();
  }

  private replyTo(query: Query, transport: Transport): Reply {
    const error = this.errorFor(query);
    if (error) return new Reply(query, transport, error);
    const found = this.find(query);
    const reply = new Reply(query, transport, found === 'no-such-name' ? 'NXDOMAIN' : 'NOERROR');
    if (typeof found === 'string') return reply.add('authorities', this.zone.soa());
    return 'values' in found ? reply.addSet(found) : reply.add('answers', found);
  }

  private errorFor({ flags, labels, question, options }: Query): Rcode | undefined {
    if (flags & OPCODE_BITS) return 'NOTIMP';
    if (!question || options.length > 1 || options.some(({ name }) => name !== '.')) return 'FORMERR';
    if (options[0]?.ednsVersion) return 'BADVERS';
    const depth = labels.length - this.domainLabels.length;
    const isOurs = this.domainLabels.every((label, n) => label === foldCase(labels[depth + n] ?? ''));
    const isInternet = question.class === 'IN' || question.class === 'ANY';
    if (!isOurs || !isInternet || question.type === 'AXFR' || question.type === 'IXFR') return 'REFUSED';
    return this.node.open ? undefined : 'SERVFAIL';
  }

  private find({ labels, question }: Query): Found {
    if (labels.includes(undefined)) return 'no-such-name';
    const path = foldCase(labels.slice(0, -this.domainLabels.length).join('.'));
    return this.zone.find(labels.join('.'), path, question!.type);
  }
}

/** DNS ignores the case of ASCII letters only (RFC 4343). */
function foldCase(name: string): string {
  return name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}
