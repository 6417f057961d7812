import { namespaceOf } from '../../registry/bridged-id.js';
import { describeService } from '../listing/index.js';
import type { Listing } from '../model/listing.js';
import type { Service } from '../model/objects.js';
import type { ServiceSource } from '../model/service-source.js';
import type { ListedInstances } from './listed-instances.js';
import { SetMap } from './set-map.js';

/** A labelled Service, together with what it asks to have listed. */
export interface KnownService {
  readonly service: Service;
  readonly listing: Listing;
  /** The `ServiceState.readAt` of the state from which `listing` was made. */
  readonly readAt: number | undefined;
}

/**
 * Holds what each labelled Service asks to have listed, and decides which namespace owns an application's name. The
 * Services of one namespace may share a name, but those of two namespaces may not.
 */
export class Catalogue {
  private readonly services = new Map<string, KnownService>();
  /** For each application, the keys of the Services that ask for its name. */
  private readonly claims = new SetMap();

  constructor(
    private readonly source: ServiceSource,
    private readonly listed: ListedInstances,
  ) {}

  get(serviceKey: string): KnownService | undefined {
    return this.services.get(serviceKey);
  }

  isClaimed(app: string): boolean {
    return this.claims.sets.has(app);
  }

  /** Takes over the source's present state of a Service. Returns the names that it asked for before, or asks for now. */
  update(serviceKey: string): string[] {
    const state = this.source.services.get(serviceKey);
    const known = state && { service: state.service, listing: describeService(state), readAt: state.readAt };
    const [before, after] = [this.services.get(serviceKey)?.listing.app, known?.listing.app];
    if (known) this.services.set(serviceKey, known);
    else this.services.delete(serviceKey);
    if (before !== undefined && before !== after) this.claims.delete(before, serviceKey);
    if (after !== undefined) this.claims.add(after, serviceKey);
    return [before, after].filter((app) => app !== undefined);
  }

  /** Returns the Services that ask for an application's name or have instances under it, oldest first. */
  servicesOf(app: string): KnownService[] {
    return [...new Set([...this.claims.get(app), ...this.listed.of(app).keys()])]
      .flatMap((serviceKey) => this.services.get(serviceKey) ?? [])
      .sort(({ service: a }, { service: b }) => a.createdAt - b.createdAt || (a.key < b.key ? -1 : 1));
  }

  /**
   * Returns the namespace that owns an application's name. That is the one that has instances under the name, or had
   * them last, so that a newcomer cannot take the calls of a running service. Otherwise it is the oldest Service's.
   * What the registry holds comes first, because every node sees the same there.
   */
  ownerOf(app: string): string | undefined {
    const listedKeys = this.listed.of(app);
    const services = this.servicesOf(app).map(({ service }) => service);
    const mayStillAsk = (namespace: string | undefined): boolean =>
      namespace !== undefined &&
      (this.isUnread(namespace) || services.some((service) => service.namespace === namespace));
    return [
      services.find(({ key }) => listedKeys.has(key))?.namespace,
      ...[...listedKeys.keys()].map(namespaceOf).filter((namespace) => this.isUnread(namespace)),
      this.listed.lastNamespaceOf(app),
      services[0]?.namespace,
    ].find(mayStillAsk);
  }

  /** Whether a starting node still waits for a namespace's Services, any of which may have the right to a name. */
  get isAwaitingNamespaces(): boolean {
    const { isStarting, namespaces } = this.source;
    return isStarting && namespaces.some((namespace) => this.isUnread(namespace));
  }

  /** Returns true if the namespace is among the chosen ones, and this node cannot tell now which Services it has. */
  isUnread(namespace: string): boolean {
    return this.source.covers(namespace) && this.source.servicesReadAt(namespace) === undefined;
  }
}
