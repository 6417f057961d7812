import { domainToASCII } from 'node:url';
import type { Steps } from '#common';
import { isHeldBySplit } from '#protocol';
import type { Listing } from './listing.js';
import type { ServiceInstance } from './discovery-client.js';
import { SharedList } from './shared-list.js';

class Service {
  readonly byVip = new Set<Listing>();
  readonly bySecureVip = new Set<Listing>();
  readonly byApp = new Set<Listing>();
  instances = SharedList.EMPTY;
  isStale = false;

  get members(): Listing[] {
    return [...([this.byVip, this.bySecureVip, this.byApp].find(({ size }) => size > 0) ?? [])];
  }
}

type Role = 'byVip' | 'bySecureVip' | 'byApp';

/**
 * Finds instances by the name that a caller uses, ignoring case. As in Spring Cloud, a name is first taken as a VIP
 * address, which is Eureka's term for a service name. If no instance has that VIP address, the name is taken as a
 * secure VIP address, and after that as the name of an application.
 *
 * A change only marks the affected services as stale. A service's list is rebuilt by the next lookup of that service.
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

  /**
   * Makes every lookup keep its current result until the next `commit`. Run it before an update that takes several
   * turns of the event loop, so that no lookup sees a part of that update.
   */
  *freeze(): Steps<void> {
    for (const service of this.services.values()) {
      if (service.isStale) this.rebuild(service);
      yield;
    }
    this.frozenApplications = this.applications();
  }

  /**
   * Lets lookups see what `add` and `remove` did since the last call, and returns the names of the affected services.
   */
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

  /**
   * Returns the service's instances, or with `onlyUp` those that are `UP`. Instances in other regions are left out
   * while one in this region is `UP`. Each call returns the same array until the result changes.
   */
  instancesOf(name: string): ServiceInstance[] {
    const service = this.find(name);
    if (!service) return SharedList.EMPTY.get();
    if (service.isStale) this.rebuild(service);
    return service.instances.get();
  }

  /** Returns the service's instances that are out of service only because of its split. */
  heldOf(name: string): ServiceInstance[] {
    return (this.find(name)?.members ?? []).map(({ view }) => view).filter(isHeldBySplit);
  }

  /** Returns the sorted names of the applications that have an instance. With `onlyUp`, that instance must be `UP`. */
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

  private find(name: string): Service | undefined {
    return this.services.get(name) ?? this.services.get(name.toLowerCase()) ?? this.inPunycode(name);
  }

  /**
   * Looks a name with non-ASCII letters up in its Punycode form. As the host of a URL, `bücher` and `xn--bcher-kva` are
   * the same name, and a service may have registered under either.
   */
  private inPunycode(name: string): Service | undefined {
    return /\P{ASCII}/u.test(name) ? this.services.get(domainToASCII(name)) : undefined;
  }

  private isUsable({ view }: Listing): boolean {
    return !this.onlyUp || view.status === 'UP';
  }

  private rebuild(service: Service): void {
    const usable = service.members.filter((listing) => this.isUsable(listing));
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
      if (!service) {
        service = new Service();
        this.services.set(name, service);
      }
      change(service, role);
      this.touched.add(name);
    };
    visit(listing.view.serviceId, 'byApp');
    for (const vip of listing.vipAddress.split(',')) visit(vip, 'byVip');
    for (const vip of listing.secureVipAddress.split(',')) visit(vip, 'bySecureVip');
  }
}
