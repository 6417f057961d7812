import { isIP } from 'node:net';
import { canonicalIp } from '#common';
import { portOf } from '#eureka-client';
import { type Instance, serviceName } from '#protocol';
import type { RegistryView } from '../registry/registry-view.js';
import { DOMAIN_NAME } from './dns-rules.js';
import { EndpointWeights } from './endpoint-weights.js';
import { RotatingSet } from './rotating-set.js';

/**
 * The values of one service's DNS records, by record type. Only instances that are `UP` contribute to them.
 */
export class Service {
  readonly A: RotatingSet = new RotatingSet();
  readonly AAAA: RotatingSet = new RotatingSet();
  /** The host names of the `UP` instances that registered no IP address. */
  readonly CNAME: RotatingSet = new RotatingSet();
  /** The endpoints for SRV records, each written as `<port> <IP address or host name>`. */
  readonly SRV: RotatingSet = new RotatingSet();
  readonly weights: EndpointWeights = new EndpointWeights();
  /**
   * The number of the service's instances, whatever their status. The name exists in DNS while this is above
   * 0.
   */
  instances: number = 0;
}

/** Holds the DNS record values of every service, and updates them at each change to the registry. */
export class ServiceRecords {
  private readonly byVip = new Map<string, Service>();
  private readonly bySecureVip = new Map<string, Service>();
  private readonly byApp = new Map<string, Service>();
  /** How many services lie below each name: `orders.eu.shop` counts for `eu.shop` and for `shop`. */
  private readonly parents = new Map<string, number>();

  constructor(view: RegistryView) {
    for (const { listed } of view.entries()) this.count(listed, 1);
    view.changes.subscribe(({ before, after }) => {
      if (after) this.count(after, 1);
      if (before) this.count(before, -1);
    });
  }

  /**
   * Finds a service by the same rule as Muster's client: the name is tried as a virtual address (VIP), then
   * as a secure VIP, and then as an application's name.
   */
  find(name: string): Service | undefined {
    return this.byVip.get(name) ?? this.bySecureVip.get(name) ?? this.byApp.get(name);
  }

  /**
   * Whether a service exists below this name. For example, `shop` is a parent while the service `orders.shop`
   * exists.
   */
  isParent(name: string): boolean {
    return this.parents.has(name);
  }

  private count(instance: Instance, change: 1 | -1): void {
    const { app, vipAddress = '', secureVipAddress = '', status } = instance;
    const host = hostOf(instance);
    const port = portOf(instance);
    const family = isIP(host);
    const roles = [
      [this.byVip, vipAddress.split(',')],
      [this.bySecureVip, secureVipAddress.split(',')],
      [this.byApp, [app]],
    ] as const;
    for (const [services, names] of roles) {
      for (const name of new Set(names.map(serviceName).filter(Boolean))) {
        const service = this.countInstance(services, name, change);
        if (status !== 'UP' || !host) continue;
        service[family === 4 ? 'A' : family === 6 ? 'AAAA' : 'CNAME'].count(host, change);
        if (port <= 0 || port > 65_535) continue;
        service.SRV.count(`${port} ${host}`, change);
        service.weights.count(`${port} ${host}`, instance, change);
      }
    }
  }

  /**
   * Adds `change` to the number of a service's instances, and returns the service. The service and its parent
   * names are created with its first instance and removed with its last.
   */
  private countInstance(services: Map<string, Service>, name: string, change: 1 | -1): Service {
    const service = services.get(name) ?? new Service();
    const existed = service.instances > 0;
    service.instances += change;
    if (existed && service.instances > 0) return service;
    if (existed) services.delete(name);
    else services.set(name, service);
    for (let dot = name.indexOf('.'); dot >= 0; dot = name.indexOf('.', dot + 1)) {
      const parent = name.slice(dot + 1);
      const below = (this.parents.get(parent) ?? 0) + change;
      if (below > 0) this.parents.set(parent, below);
      else this.parents.delete(parent);
    }
    return service;
  }
}

/**
 * Chooses the host that DNS gives out for an instance: its `hostName` if that is an IP address, else its
 * `ipAddr` if that is one, else whichever is a valid domain name. Names are never resolved. The result is
 * normalised, so that two spellings of one host do not become duplicate records.
 */
function hostOf({ hostName, ipAddr }: Instance): string {
  const texts = [hostName, ipAddr];
  const address = canonicalIp(hostName) ?? canonicalIp(ipAddr);
  if (address) return address;
  const name = texts.map((text) => text.replace(/\.$/, '')).find((text) => DOMAIN_NAME.test(text));
  return name?.toLowerCase() ?? '';
}
