import { distinctUntilChanged, map, merge, type Observable } from 'rxjs';
import { serviceName, withoutLane } from '#protocol';
import { CachedDiscoveryClient, type DiscoveryContext } from '../discovery/cached-discovery-client.js';
import type { ServiceInstance } from '../discovery/discovery-client.js';
import type { LocalRegistry } from '../discovery/local-registry.js';
import type { ServiceFilter } from './service-filter.js';

/**
 * A discovery client that answers only for the services in a filter. The first lookup of any other service finds
 * nothing and adds that service to the filter.
 *
 * The registry's event stream sends only the followed services, whereas a poll fetches the whole registry. The other
 * services are hidden after a poll as well, so that an app does not work against a registry that has no stream and
 * then fail against one that has.
 */
export class FilteredDiscoveryClient extends CachedDiscoveryClient {
  constructor(
    local: LocalRegistry,
    context: DiscoveryContext,
    private readonly filter: ServiceFilter,
  ) {
    super(local, context);
    local.updates$.subscribe({ complete: () => filter.close() });
  }

  override getInstances(service: string): ServiceInstance[] {
    // Most callers already write the name in lower case, and this check spares them the conversion.
    if (this.filter.includes(service)) return super.getInstances(service);
    // The lanes of a service are followed along with it, so the name of a lane never widens the filter.
    const name = withoutLane(serviceName(service));
    if (!name || this.filter.includes(name)) return super.getInstances(service);
    this.filter.add(name);
    // No service has an empty name, so this returns the same empty array as a lookup of any unknown service.
    return super.getInstances('');
  }

  override getServices(): string[] {
    return super.getServices().filter((name) => this.filter.includes(name));
  }

  override watch(service: string): Observable<ServiceInstance[]> {
    const afterWidening = this.filter.widened$.pipe(map(() => this.getInstances(service)));
    return merge(super.watch(service), afterWidening).pipe(distinctUntilChanged());
  }
}
