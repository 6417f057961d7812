import { isIP } from 'node:net';
import type { Answer } from 'dns-packet';
import type { RotatingSet } from './rotating-set.js';
import type { Service, ServiceRecords } from './service-records.js';

/**
 * Resolvers are told not to cache any answer, so that a change in the registry reaches DNS clients at once.
 */
const TTL = 0;

/**
 * One record for the answer section of a DNS reply. An SRV record may come with the address record of its
 * target, for the additional section.
 */
export interface Row {
  readonly answer: Answer;
  readonly additional?: Answer;
}

/**
 * All DNS records of one name and type. There may be more than fit in a reply, so `rowOf` builds a record
 * only for each value that is needed.
 */
export interface RecordSet {
  readonly values: RotatingSet;
  readonly rowOf: (value: string) => Row;
}

/**
 * The result of a lookup: a set of records, a single record, `no-data` if the name exists but has no record
 * of the type, or `no-such-name`.
 */
export type Found = RecordSet | Answer | 'no-data' | 'no-such-name';

/** Says which names exist in the domain, and which records they have. */
export class Zone {
  constructor(
    private readonly records: ServiceRecords,
    private readonly domain: string,
  ) {}

  /**
   * Looks up the records of one type. `name` is the full name as the client spelt it, which the records
   * repeat. `path` is the same name in lower case and without the domain. A query for `ANY` gets the records
   * of just one type, which RFC 8482 allows.
   */
  find(name: string, path: string, type: string): Found {
    if (path === '') return this.atApex(name, type);
    // Names such as `ip-192-0-2-1.addr`, to which SRV records point, are resolved before service names.
    // Otherwise a service could register such a name and receive another service's calls.
    const address = addressIn(path);
    if (address) {
      const record = addressRecord(name, address);
      return type === record.type || type === 'ANY' ? record : 'no-data';
    }
    const srvName = /^_(.+)\._tcp$/.exec(path)?.[1];
    const service = this.records.find(srvName ?? path);
    if (!service) return this.hasNamesBelow(path) ? 'no-data' : 'no-such-name';
    if (type === 'SRV' || (srvName && type === 'ANY'))
      return setOf(service.SRV, (endpoint) => this.srv(name, service, endpoint));
    return srvName ? 'no-data' : hostRecords(name, service, type);
  }

  /**
   * Returns the zone's SOA record. It accompanies every empty answer, and tells resolvers how long they may
   * cache the absence of a record (RFC 2308).
   */
  soa(name: string = this.domain): Answer {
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

  /**
   * Looks up a record of the domain itself. This server does not know its own host name, so the NS record
   * names the domain, as the zones in RFC 6303 do.
   */
  private atApex(name: string, type: string): Found {
    if (type === 'NS') return { type, name, ttl: TTL, data: this.domain };
    return type === 'SOA' || type === 'ANY' ? this.soa(name) : 'no-data';
  }

  /**
   * Whether longer names exist below this one. Such a name must not be answered with NXDOMAIN, which a
   * resolver takes to mean that nothing exists below it either (RFC 8020).
   */
  private hasNamesBelow(path: string): boolean {
    if (path === '_tcp' || path === 'addr' || this.records.isParent(path)) return true;
    return path.endsWith('._tcp') && this.records.isParent(path.slice(0, -'._tcp'.length));
  }

  private srv(name: string, service: Service, endpoint: string): Row {
    const [port = '', host = ''] = endpoint.split(' ');
    const isAddress = isIP(host) > 0;
    const target = isAddress
      ? `ip-${host.replaceAll('.', '-').replaceAll(':', 'x')}.addr.${this.domain}`
      : host;
    const data = { ...service.weights.rankOf(endpoint), port: Number(port), target };
    const answer: Answer = { type: 'SRV', name, ttl: TTL, data };
    return isAddress ? { answer, additional: addressRecord(target, host) } : { answer };
  }
}

/**
 * Returns a service's address records. A name may have either addresses or a single CNAME (RFC 2181, section
 * 10.1), so an instance's host name is given as a CNAME only when no `UP` instance of the service has an IP
 * address.
 */
function hostRecords(name: string, { A, AAAA, CNAME }: Service, type: string): Found {
  if (A.size + AAAA.size === 0) {
    const [host] = CNAME.forCompleteAnswer();
    CNAME.noteCompleteAnswer();
    return host ? { type: 'CNAME', name, ttl: TTL, data: host } : 'no-data';
  }
  const family = type === 'ANY' ? (A.size > 0 ? 'A' : 'AAAA') : type;
  if (family !== 'A' && family !== 'AAAA') return 'no-data';
  return setOf(family === 'A' ? A : AAAA, (address) => ({ answer: addressRecord(name, address) }));
}

function setOf(values: RotatingSet, rowOf: (value: string) => Row): Found {
  return values.size > 0 ? { values, rowOf } : 'no-data';
}

function addressRecord(name: string, address: string): Answer {
  return { type: isIP(address) === 4 ? 'A' : 'AAAA', name, ttl: TTL, data: address };
}

/**
 * Decodes the IP address in an SRV target such as `ip-192-0-2-1.addr`, where `-` stands for a dot and `x` for
 * a colon. Returns `undefined` for any other name.
 */
function addressIn(path: string): string | undefined {
  const address = /^ip-([\da-fx-]+)\.addr$/.exec(path)?.[1]?.replaceAll('-', '.').replaceAll('x', ':');
  return address && isIP(address) ? address : undefined;
}
