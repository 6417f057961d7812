import { namespaceOf } from '../../registry/bridged-id.js';
import type { LiveRecord } from '../../registry/record.js';
import type { RegistryView } from '../../registry/registry-view.js';
import { operatorStatus } from '../../registry/status-rules.js';
import type { ServiceSource } from '../model/service-source.js';
import type { Catalogue, KnownService } from './catalogue.js';
import type { InstanceWriter, Write } from './instance-writer.js';
import type { ListedInstances } from './listed-instances.js';
import { type Place, placeOf, TakenAddresses } from './taken-addresses.js';

/** How the registry differs from Kubernetes in one application. */
export interface Plan {
  /** Additions come first, so that a client which follows change by change is never left without an instance. */
  readonly writes: readonly Write[];
  /** Whether some instances belong to a namespace that cannot be read now, and must be looked at again. */
  readonly isIncomplete: boolean;
}

/** The instances that a Service should have, by id. */
type Wanted = Map<string, Place>;

/** Compares the bridged instances of an application with what its Services ask for. It writes nothing. */
export class Planner {
  /** The Services that this node has seen go, and that may still have instances. */
  readonly goneServices: Set<string> = new Set();

  constructor(
    private readonly source: ServiceSource,
    private readonly catalogue: Catalogue,
    private readonly listed: ListedInstances,
    private readonly view: RegistryView,
    private readonly writer: InstanceWriter,
  ) {}

  plan(app: string): Plan {
    const { catalogue } = this;
    const taken = new TakenAddresses(this.listed.selfRegistered(app));
    const services = catalogue.servicesOf(app);
    const owner = catalogue.ownerOf(app);
    const additions: Write[] = [];
    const removals: Write[] = [];
    for (const known of services) {
      const serviceKey = known.service.key;
      const wanted = this.wantedOf(app, owner, known, taken, additions);
      for (const id of this.listed.of(app).get(serviceKey) ?? [])
        if (!wanted.has(id)) removals.push({ serviceKey, id });
      if (known !== services.at(-1)) for (const place of wanted.values()) taken.add(place);
    }

    let isIncomplete = false;
    for (const [serviceKey, ids] of this.listed.of(app)) {
      const namespace = namespaceOf(serviceKey);
      if (this.source.services.has(serviceKey) || !this.source.covers(namespace)) continue;
      if (catalogue.isUnread(namespace)) isIncomplete = true;
      else if (this.isDeleted(app, serviceKey, ids)) for (const id of ids) removals.push({ serviceKey, id });
    }
    return { writes: [...additions, ...removals], isIncomplete };
  }

  /** Returns the instances that a Service should have in the application, and adds the missing ones to `additions`. */
  private wantedOf(
    app: string,
    owner: string | undefined,
    { service, listing, readAt }: KnownService,
    taken: TakenAddresses,
    additions: Write[],
  ): Wanted {
    if (readAt === undefined) return this.listedWhere(app, service.key, () => true);
    const ownerOfName = listing.app === app ? owner : listing.app && this.catalogue.ownerOf(listing.app);
    const ownsName = ownerOfName === service.namespace;
    const hasLostThisName = !ownsName && listing.app === app;
    const hasMovedAway = ownsName && listing.app !== app && listing.problem === undefined;
    if (hasLostThisName || hasMovedAway) return new Map();
    // A mistake in a Service must not take a running service out, so its instances stay for as long as they serve.
    if (!ownsName || listing.problem !== undefined)
      return this.listedWhere(app, service.key, (id) => listing.isServing(id));

    const wanted: Wanted = new Map();
    for (const [id, candidate] of listing.candidates) {
      const record = this.view.get(app, id)?.record;
      const isDrained = operatorStatus(record) !== undefined;
      if (!(candidate.isReady || isDrained) || taken.hides(candidate)) continue;
      wanted.set(id, candidate);
      if (!record || !this.writer.isUpToDate(record, candidate))
        additions.push({ serviceKey: service.key, id, candidate });
    }
    return wanted;
  }

  private listedWhere(app: string, serviceKey: string, keeps: (id: string) => boolean): Wanted {
    const ids = [...(this.listed.of(app).get(serviceKey) ?? [])].filter(keeps);
    return new Map(ids.map((id) => [id, placeOf(this.recordOf(app, id).instance)]));
  }

  /**
   * Returns true if a Service that Kubernetes does not list is known to have been in this Kubernetes cluster. Otherwise
   * another node may be bridging it from another cluster, so its instances are left to their leases.
   */
  private isDeleted(app: string, serviceKey: string, ids: ReadonlySet<string>): boolean {
    return (
      this.goneServices.has(serviceKey) ||
      [...ids].some((id) => this.writer.isFromThisCluster(this.recordOf(app, id)))
    );
  }

  private recordOf(app: string, id: string): LiveRecord {
    return this.view.get(app, id)!.record;
  }
}
