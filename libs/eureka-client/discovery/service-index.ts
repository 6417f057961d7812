import { domainToASCII } from 'node:url';
import type { Steps } from '#common';
import type { Listing } from './listing.js';
import type { ServiceInstance } from './discovery-client.js';

class Service {
  readonly byVip = new Set<Listing>();
  readonly bySecureVip = new Set<Listing>();
  readonly byApp = new Set<Listing>();
  instances = SharedList.EMPTY;
  isStale = false;
}

type Role = 'byVip' | 'bySecureVip' | 'byApp';

/**
 * Instances by the names that callers use, in lower case. A name means a VIP, as in Spring Cloud; if no instance
 * has it, a secure VIP; failing that, an application. A change only marks a service, and a lookup rebuilds it.
 */
export class ServiceIndex {
  private readonly services = new Map<string, Service>();
  private touched = new Set<string>();
  private frozenApplications: string[] | undefined;

  constructor(private readonly onlyUp: boolean) {}

  add(listing: Listing): void {
    this.forEachName(listing, (service, role) => service[role].add(listing));
  }

  remove(listing: Listing): void {
    this.forEachName(listing, (service, role) => service[role].delete(listing));
  }

  /** Keeps all lookups as they are now until the next `commit`, for changes that take several turns. */
  *freeze(): Steps<void> {
    for (const service of this.services.values()) {
      if (service.isStale) this.rebuild(service);
      yield;
    }
    this.frozenApplications = this.applications();
  }

  /** Lets lookups see what `add` and `remove` did since the last call, and returns the names that they touched. */
  commit(): Set<string> {
    const names = this.touched;
    this.touched = new Set();
    this.frozenApplications = undefined;
    for (const name of names) {
      const service = this.services.get(name)!;
      const { byVip, bySecureVip, byApp } = service;
      service.isStale = true;
      if (byVip.size + bySecureVip.size + byApp.size === 0) this.services.delete(name);
    }
    return names;
  }

  /** The same array until its content changes. */
  instancesOf(name: string): ServiceInstance[] {
    const service = this.services.get(name) ?? this.services.get(name.toLowerCase()) ?? this.inPunycode(name);
    if (!service) return SharedList.EMPTY.lend();
    if (service.isStale) this.rebuild(service);
    return service.instances.lend();
  }

  /** The applications that have a usable instance. */
  applications(): string[] {
    if (this.frozenApplications) return [...this.frozenApplications];
    const names: string[] = [];
    for (const [name, { byApp }] of this.services)
      for (const listing of byApp)
        if (this.isUsable(listing)) {
          names.push(name);
          break;
        }
    return names.sort();
  }

  /** A URL does not tell `bücher` from `xn--bcher-kva`, and a service may have registered as either. */
  private inPunycode(name: string): Service | undefined {
    return /\P{ASCII}/u.test(name) ? this.services.get(domainToASCII(name)) : undefined;
  }

  private isUsable({ view }: Listing): boolean {
    return !this.onlyUp || view.status === 'UP';
  }

  private rebuild(service: Service): void {
    const members = [service.byVip, service.bySecureVip, service.byApp].find(({ size }) => size > 0) ?? [];
    const usable = [...members].filter((listing) => this.isUsable(listing));
    const isServedLocally = usable.some(({ isRemote, view }) => !isRemote && view.status === 'UP');
    const views = (isServedLocally ? usable.filter(({ isRemote }) => !isRemote) : usable).map(
      ({ view }) => view,
    );
    if (!service.instances.holds(views))
      service.instances = views.length > 0 ? new SharedList(views) : SharedList.EMPTY;
    service.isStale = false;
  }

  private forEachName(listing: Listing, change: (service: Service, role: Role) => void): void {
    const visit = (text: string, role: Role): void => {
      const name = text.trim().toLowerCase();
      if (!name) return;
      let service = this.services.get(name);
      if (!service) this.services.set(name, (service = new Service()));
      change(service, role);
      this.touched.add(name);
    };
    visit(listing.view.serviceId, 'byApp');
    for (const vip of listing.vipAddress.split(',')) visit(vip, 'byVip');
    for (const vip of listing.secureVipAddress.split(',')) visit(vip, 'bySecureVip');
  }
}

/** Gives every caller the same array. If one of them takes an instance out, as with `shift()`, the next gets a whole one. */
export class SharedList {
  static readonly EMPTY: SharedList = new SharedList([]);
  private lent: ServiceInstance[];

  constructor(private readonly instances: readonly ServiceInstance[]) {
    this.lent = [...instances];
  }

  lend(): ServiceInstance[] {
    if (this.lent.length !== this.instances.length) this.lent = [...this.instances];
    return this.lent;
  }

  holds(instances: readonly ServiceInstance[]): boolean {
    const own = this.instances;
    return instances.length === own.length && instances.every((instance, index) => instance === own[index]);
  }
}
