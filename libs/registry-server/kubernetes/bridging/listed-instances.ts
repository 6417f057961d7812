import { type Instance, type InstanceName, isInLane, withoutLane } from '#protocol';
import { isBridged, namespaceOf, serviceKeyIn } from '../../registry/bridged-id.js';
import type { Change } from '../../registry/change-log.js';
import type { RegistryView } from '../../registry/registry-view.js';
import { SetMap } from './set-map.js';

const NONE: ReadonlyMap<string, ReadonlySet<string>> = new Map();

/**
 * Tells which bridged instances the registry holds, whichever node wrote them. It follows the registry's changes, so it
 * must be created before the registry is loaded.
 */
export class ListedInstances {
  /** The number of bridged instances. */
  size: number = 0;
  private readonly idsByApp = new Map<string, SetMap>();
  private readonly appsByService = new SetMap();
  /** For each application, the names under which its instances in lanes are registered. */
  private readonly lanes = new SetMap();
  /**
   * For each application, the latest write of a bridged instance. The records of removed instances count too, so a node
   * that starts within 30 minutes of an application's last instance leaving still learns its namespace.
   */
  private readonly latestWrites = new Map<string, { readonly namespace: string; readonly at: number }>();

  constructor(private readonly view: RegistryView) {
    view.changes.subscribe((change) => this.follow(change));
  }

  /** The applications that have bridged instances. */
  get apps(): Iterable<string> {
    return this.idsByApp.keys();
  }

  /** Returns the ids of an application's bridged instances, by the key of the Service from which they come. */
  of(app: string): ReadonlyMap<string, ReadonlySet<string>> {
    return this.idsByApp.get(app)?.sets ?? NONE;
  }

  /** Returns the applications under which a Service has instances. There are two while its name changes. */
  appsOf(serviceKey: string): ReadonlySet<string> {
    return this.appsByService.get(serviceKey);
  }

  /** Returns the namespace that last had an instance under an application's name, as far as this node has heard. */
  lastNamespaceOf(app: string): string | undefined {
    return this.latestWrites.get(app)?.namespace;
  }

  /** Forgets the last namespace of each application for which `isInUse` returns false. */
  prune(isInUse: (app: string) => boolean): void {
    for (const app of this.latestWrites.keys())
      if (!this.idsByApp.has(app) && !isInUse(app)) this.latestWrites.delete(app);
  }

  /** Yields every bridged instance with its Service's key. The caller may pause between items while writes go on. */
  *all(): Generator<[InstanceName, serviceKey: string]> {
    for (const [app, services] of this.idsByApp)
      for (const [serviceKey, ids] of services.sets) for (const id of ids) yield [{ app, id }, serviceKey];
  }

  /** Yields the instances of an application, and of its lanes, that have registered themselves. */
  *selfRegistered(app: string): Generator<Instance> {
    for (const name of [app, ...this.lanes.get(app)])
      for (const [id, { listed }] of this.view.applications.get(name) ?? []) if (!isBridged(id)) yield listed;
  }

  private follow({ record: { app, id, version }, before, after }: Change): void {
    if (before && after) return;
    const serviceKey = serviceKeyIn(id);
    if (serviceKey !== undefined) {
      if (after) this.add(app, serviceKey, id);
      else if (before) this.delete(app, serviceKey, id);
      if (version.at >= (this.latestWrites.get(app)?.at ?? 0))
        this.latestWrites.set(app, { namespace: namespaceOf(serviceKey), at: version.at });
    } else if (isInLane(app)) {
      if (this.view.applications.has(app)) this.lanes.add(withoutLane(app), app);
      else this.lanes.delete(withoutLane(app), app);
    }
  }

  private add(app: string, serviceKey: string, id: string): void {
    const services = this.idsByApp.get(app) ?? new SetMap();
    this.idsByApp.set(app, services);
    services.add(serviceKey, id);
    this.appsByService.add(serviceKey, app);
    this.size++;
  }

  private delete(app: string, serviceKey: string, id: string): void {
    const services = this.idsByApp.get(app)!;
    services.delete(serviceKey, id);
    if (!services.sets.has(serviceKey)) this.appsByService.delete(serviceKey, app);
    if (services.sets.size === 0) this.idsByApp.delete(app);
    this.size--;
  }
}
