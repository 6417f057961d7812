import { isIP } from 'node:net';
import type { Answer } from 'dns-packet';
import type { RotatingSet } from './rotating-set.js';
import type { Service, ServiceRecords } from './service-records.js';

/** A change is followed at once, so nothing may be cached. */
const TTL = 0;

/** A record for the answer section, and the address that goes with it in the additional section. */
export interface Row {
  readonly answer: Answer;
  readonly additional?: Answer;
}

/** The records of one name and type, of which there may be more than a message can hold. */
export interface RecordSet {
  readonly values: RotatingSet;
  readonly rowOf: (value: string) => Row;
}

/** What a name has of one type: several records, one, or none. */
export type Found = RecordSet | Answer | 'no-data' | 'no-such-name';

/** Says which names exist in the domain, and which records they have. */
export class Zone {
  constructor(
    private readonly records: ServiceRecords,
    private readonly domain: string,
  ) {}

  /**
   * `name` is the owner of the records, spelt as it was asked. `path` is the same name in lower case and without
   * the domain. `ANY` gets one type of those that the name has, which RFC 8482 allows.
   */
  find(name: string, path: string, type: string): Found {
    if (path === '') return this.atApex(name, type);
    // Addresses come before services, so that no service can take the name of another's SRV target.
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

  /** It goes with every empty answer, and says for how long that may be cached (RFC 2308). */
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

  /** A node does not know by which name it is reached, so the NS record names the zone itself, as in RFC 6303. */
  private atApex(name: string, type: string): Found {
    if (type === 'NS') return { type, name, ttl: TTL, data: this.domain };
    return type === 'SOA' || type === 'ANY' ? this.soa(name) : 'no-data';
  }

  /** A resolver takes NXDOMAIN to mean that nothing exists below a name either (RFC 8020). */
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

/** A name has either addresses or a single CNAME (RFC 2181, section 10.1), so host names are used only without any. */
function hostRecords(name: string, { A, AAAA, CNAME }: Service, type: string): Found {
  if (A.size + AAAA.size === 0) {
    const [host] = CNAME.whole();
    CNAME.gaveWhole();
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

/** The target of an SRV record spells its address, with `-` for a dot and `x` for a colon. */
function addressIn(path: string): string | undefined {
  const address = /^ip-([\da-fx-]+)\.addr$/.exec(path)?.[1]?.replaceAll('-', '.').replaceAll('x', ':');
  return address && isIP(address) ? address : undefined;
}
