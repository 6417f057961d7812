import type { Clock } from '#common';
import { namespaceOf } from '../../registry/bridged-id.js';
import type { LiveRecord } from '../../registry/record.js';
import type { RegistryView } from '../../registry/registry-view.js';
import { operatorStatus } from '../../registry/status-rules.js';
import type { Candidate } from '../model/listing.js';
import type { ServiceSource } from '../model/service-source.js';
import type { Catalogue, KnownService } from './catalogue.js';
import type { InstanceWriter, Write } from './instance-writer.js';
import type { ListedInstances } from './listed-instances.js';
import { OwnRegistrations, placeOf } from './own-registrations.js';
import type { Withdrawals } from './withdrawals.js';

/** The longest that the instances of a deleted Service wait for those of another Service of their name. */
const AWAIT_SUCCESSORS_MS = 15_000;

/** How the registry differs from Kubernetes in one application. */
export interface Plan {
  /** Additions come first, so that a client which follows change by change is never left without an instance. */
  readonly writes: readonly Write[];
  /** Whether the plan may change with no event, because it waits for a namespace or for time to pass. */
  readonly isProvisional: boolean;
}

/** A plan while it is being made. */
interface Draft {
  readonly app: string;
  readonly owner: string | undefined;
  readonly own: OwnRegistrations;
  /** The hosts and ports of the older Services' instances, which a later Service does not list again. */
  readonly taken: Set<string>;
  readonly additions: Write[];
  readonly removals: Write[];
  isProvisional: boolean;
}

/** The instances that a Service should have, by id. */
type Wanted = Map<string, Pick<Candidate, 'host' | 'port'>>;

/** Compares the bridged instances of an application with what its Services ask for. It writes nothing. */
export class Planner {
  /** The Services that are known to be gone and may still have instances, each with when this node learnt that. */
  private readonly goneAt = new Map<string, number>();

  constructor(
    private readonly source: ServiceSource,
    private readonly catalogue: Catalogue,
    private readonly listed: ListedInstances,
    private readonly withdrawals: Withdrawals,
    private readonly view: RegistryView,
    private readonly writer: InstanceWriter,
    private readonly clock: Clock,
  ) {}

  noteGone(serviceKey: string): void {
    this.goneAt.set(serviceKey, this.clock.monotonicMs());
  }

  /** Forgets each Service for which `isInUse` returns false. */
  prune(isInUse: (serviceKey: string) => boolean): void {
    for (const serviceKey of this.goneAt.keys()) if (!isInUse(serviceKey)) this.goneAt.delete(serviceKey);
  }

  plan(app: string): Plan {
    const services = this.catalogue.servicesOf(app);
    const draft: Draft = {
      app,
      owner: this.catalogue.ownerOf(app),
      own: new OwnRegistrations(this.listed.selfRegistered(app)),
      taken: new Set(),
      additions: [],
      removals: [],
      isProvisional: false,
    };
    this.withdrawals.match(app, services);
    for (const known of services) {
      const serviceKey = known.service.key;
      const wanted = this.wantedOf(draft, known);
      for (const id of this.listed.of(app).get(serviceKey) ?? []) {
        if (wanted.has(id)) continue;
        const candidate = known.listing.candidates.get(id);
        draft.removals.push({ serviceKey, id, successor: candidate && draft.own.of(candidate) });
      }
      if (known !== services.at(-1))
        for (const { host, port } of wanted.values()) draft.taken.add(placeOf(host, port));
    }
    this.removeDeletedServices(draft, services);
    return { writes: [...draft.additions, ...draft.removals], isProvisional: draft.isProvisional };
  }

  /** Returns the instances that a Service should have in the application, and adds the missing ones to the draft. */
  private wantedOf(draft: Draft, { service, listing, readAt }: KnownService): Wanted {
    const { writer } = this;
    const { app, owner, own, taken } = draft;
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
      const isTaken = taken.size > 0 && taken.has(placeOf(candidate.host, candidate.port));
      if (!(candidate.isReady || isDrained) || isTaken || own.of(candidate)) continue;
      // Another node may not know of the withdrawal. So it only holds back an addition, and never undoes one.
      if (!record && this.withdrawals.keepsOut(id)) {
        draft.isProvisional = true;
        continue;
      }
      wanted.set(id, candidate);
      if (!record || !writer.isUpToDate(record, candidate) || writer.hasOutdatedTag(record))
        draft.additions.push({ serviceKey: service.key, id, candidate });
    }
    return wanted;
  }

  private listedWhere(app: string, serviceKey: string, keeps: (id: string) => boolean): Wanted {
    const wanted: Wanted = new Map();
    for (const id of this.listed.of(app).get(serviceKey) ?? []) {
      const { hostName: host, port } = this.recordOf(app, id).instance;
      if (keeps(id)) wanted.set(id, { host, port });
    }
    return wanted;
  }

  /** A Service may have been deleted and created again, so its instances stay until their successors are listed. */
  private removeDeletedServices(draft: Draft, services: readonly KnownService[]): void {
    const awaitsSuccessors =
      draft.additions.length > 0 || services.some(({ readAt }) => readAt === undefined);
    for (const [serviceKey, ids] of this.listed.of(draft.app)) {
      const namespace = namespaceOf(serviceKey);
      if (this.source.services.has(serviceKey) || !this.source.covers(namespace)) continue;
      if (this.catalogue.isUnread(namespace)) {
        draft.isProvisional = true;
        continue;
      }
      const goneMs = this.goneMs(draft.app, serviceKey, ids);
      if (goneMs === undefined) continue;
      if (awaitsSuccessors && goneMs < AWAIT_SUCCESSORS_MS) draft.isProvisional = true;
      else for (const id of ids) draft.removals.push({ serviceKey, id });
    }
  }

  /**
   * Returns for how long a Service that Kubernetes does not list has been known to be gone. Returns `undefined` if
   * another node may be bridging it from another Kubernetes cluster, in which case its instances are left to their leases.
   */
  private goneMs(app: string, serviceKey: string, ids: ReadonlySet<string>): number | undefined {
    if (!this.goneAt.has(serviceKey)) {
      if (![...ids].some((id) => this.writer.isFromThisCluster(this.recordOf(app, id)))) return undefined;
      this.noteGone(serviceKey);
    }
    return this.clock.monotonicMs() - this.goneAt.get(serviceKey)!;
  }

  private recordOf(app: string, id: string): LiveRecord {
    return this.view.get(app, id)!.record;
  }
}
