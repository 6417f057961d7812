import { Subject, type Observable } from 'rxjs';
import {
  type Instance,
  type InstanceName,
  type InstanceStatus,
  keyOf,
  StatusCounts,
  UnreadableLog,
} from '#protocol';
import { type Clock, type Log, Slicer, type Steps } from '#common';
import { FROM_BACKUP, sameListing, toListing, type Listing } from './listing.js';
import { ServiceIndex } from './service-index.js';
import type { ServiceInstance } from './discovery-client.js';

export interface LocalRegistryOptions {
  readonly onlyUp: boolean;
  /** Whether an instance runs in another region. None does by default. */
  readonly isRemote?: (instance: Instance) => boolean;
  readonly log?: Log;
}

export interface SnapshotOptions {
  /**
   * Whether the registry may have lost its state. By default it may have, unless the snapshot holds a
   * registration that an earlier snapshot held too.
   */
  readonly mayHaveRestarted?: boolean;
}

export type Removal = InstanceName & { readonly actionType: 'DELETED' };

export interface Difference {
  readonly changed: number;
  readonly removed: number;
  /** Missing from the snapshot, but usable for one more lease duration. */
  readonly retained: number;
}

/** An update of more instances than this takes several turns of the event loop. */
const MAX_AT_ONCE = 1000;

/**
 * The client's copy of the registry. It knows nothing of where snapshots and changes come from. Updates take effect
 * in the order of the calls, each as a whole: a small one at once, and a large one when its promise resolves.
 */
export class LocalRegistry {
  private readonly updates = new Subject<ReadonlySet<string>>();
  /** Fires after each snapshot, set of changes or expiry, with the lower-case names that it touched. */
  readonly updates$: Observable<ReadonlySet<string>> = this.updates.asObservable();
  /** Shared by all that feed the copy. */
  readonly unreadable: UnreadableLog = new UnreadableLog((message) => this.options.log?.warn(message));

  private readonly apps = new Map<string, Map<string, Listing>>();
  private readonly index: ServiceIndex;
  private readonly counts = new StatusCounts();
  /** Listings that the registry no longer has, with the end of their grace. They do not count into the hash. */
  private readonly retained = new Map<Listing, number>();
  private readonly slicer: Slicer;
  private hasSnapshot = false;
  /** The latest update, while it is unfinished. */
  private updating: Promise<unknown> | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly options: LocalRegistryOptions,
  ) {
    this.index = new ServiceIndex(options.onlyUp);
    this.slicer = new Slicer(clock);
  }

  /** Eureka's reconcile hash of what the registry is believed to list. */
  get hash(): string {
    return this.counts.hash;
  }

  get isFilled(): boolean {
    return this.hasSnapshot;
  }

  get isUpdating(): boolean {
    return this.updating !== undefined;
  }

  /** Resolves when the updates so far have taken effect. */
  async settled(): Promise<void> {
    await this.updating;
  }

  /** Whatever their status, retained ones included. */
  get size(): number {
    let size = 0;
    for (const listings of this.apps.values()) size += listings.size;
    return size;
  }

  instancesOf(name: string): ServiceInstance[] {
    return this.index.instancesOf(name);
  }

  applications(): string[] {
    return this.index.applications();
  }

  /** `UNKNOWN` when the registry does not list the instance. */
  statusOf(app: string, id: string): InstanceStatus {
    return this.listingOf(app, id)?.view.status ?? 'UNKNOWN';
  }

  /** Only while the registry lists the instance. */
  listingOf(app: string, id: string): Listing | undefined {
    const listing = this.find(app, id);
    return listing && !this.retained.has(listing) ? listing : undefined;
  }

  /**
   * Applies announced changes, in time that depends on their number alone. Repeats are harmless. `isSameRun` says
   * that the registry has not restarted since the latest snapshot, which a stream knows and a delta does not.
   */
  apply(changes: readonly (Instance | Removal)[], isSameRun: boolean = false): void | Promise<void> {
    const steps = forLatestOf(changes, (instance) => {
      if (instance.actionType === 'DELETED') this.remove(this.find(instance.app, instance.id));
      else this.put(instance, isSameRun ? instance.registeredAt : this.confirmedRegistration(instance));
    });
    return this.update(changes.length, steps);
  }

  /** Drops the retained instances among these announced removals, and nothing else. */
  confirmRemovals(changes: readonly (Instance | Removal)[]): void | Promise<void> {
    const steps = forLatestOf(changes, ({ actionType, app, id }) => {
      const listing = this.find(app, id);
      if (actionType === 'DELETED' && listing && this.retained.has(listing)) this.remove(listing);
    });
    return this.update(changes.length, steps);
  }

  /**
   * Takes a snapshot. What it lacks is removed, unless the registry may have restarted: then the instances are
   * probably alive and about to register again, so they stay for one lease duration.
   */
  replace(instances: readonly Instance[], options: SnapshotOptions = {}): Difference | Promise<Difference> {
    return this.update(instances.length + this.size, this.replacing(instances, options));
  }

  /** Drops the retained instances whose grace is over. */
  expire(): void | Promise<void> {
    if (this.updating) return;
    const now = this.clock.monotonicMs();
    const due: Listing[] = [];
    this.retained.forEach((until, listing) => now >= until && due.push(listing));
    if (due.length > 0) return this.update(due.length, this.removing(due));
  }

  close(): void {
    this.updates.complete();
  }

  private update<Result>(size: number, steps: Steps<Result>): Result | Promise<Result> {
    if (!this.updating && size <= MAX_AT_ONCE) return runToEnd(this.published(steps));
    const run = async (): Promise<Result> => {
      await this.slicer.run(this.index.freeze());
      return this.slicer.run(this.published(steps));
    };
    const result: Promise<Result> = (this.updating ?? Promise.resolve()).then(run, run).finally(() => {
      if (this.updating === result) this.updating = undefined;
    });
    return (this.updating = result);
  }

  private *published<Result>(steps: Steps<Result>): Steps<Result> {
    const result = yield* steps;
    this.updates.next(this.index.commit());
    return result;
  }

  private *removing(listings: readonly Listing[]): Steps<void> {
    for (const listing of listings) yield this.remove(listing);
  }

  private *replacing(
    instances: readonly Instance[],
    { mayHaveRestarted }: SnapshotOptions,
  ): Steps<Difference> {
    const seen = new Set<Listing>();
    const seenApps = new Set<string>();
    const difference = { changed: 0, removed: 0, retained: 0 };
    let remembers = false;
    for (const instance of instances) {
      yield;
      const known = this.find(instance.app, instance.id);
      remembers ||= this.confirmedRegistration(instance) > 0;
      const listing = this.put(instance, instance.registeredAt);
      if (listing !== known) difference.changed++;
      seen.add(listing);
      seenApps.add(instance.app);
    }
    for (const listings of this.apps.values())
      for (const listing of listings.values()) {
        yield;
        if (seen.has(listing) || this.retained.has(listing)) continue;
        const isSuperseded = listing.registeredAt === FROM_BACKUP && seenApps.has(listing.view.serviceId);
        if (!isSuperseded && (mayHaveRestarted ?? !remembers)) {
          this.retain(listing);
          difference.retained++;
        } else {
          this.remove(listing);
          difference.removed++;
        }
      }
    this.hasSnapshot = true;
    return difference;
  }

  private find(app: string, id: string): Listing | undefined {
    return this.apps.get(app)?.get(id);
  }

  /** 0 unless an earlier snapshot held this registration. A change proves nothing: it may follow a restart. */
  private confirmedRegistration({ app, id, registeredAt }: Instance): number {
    return this.find(app, id)?.registeredAt === registeredAt ? registeredAt : 0;
  }

  private put(instance: Instance, registeredAt: number): Listing {
    const listing = toListing(instance, this.options.isRemote?.(instance) ?? false);
    listing.registeredAt = registeredAt;
    const known = this.find(instance.app, instance.id);
    if (known && sameListing(known, listing)) {
      known.registeredAt = listing.registeredAt;
      known.lastDirtyAt = listing.lastDirtyAt;
      if (this.retained.delete(known)) this.counts.move(undefined, known.view.status);
      return known;
    }
    this.remove(known);
    let listings = this.apps.get(instance.app);
    if (!listings) this.apps.set(instance.app, (listings = new Map()));
    listings.set(instance.id, listing);
    this.index.add(listing);
    this.counts.move(undefined, listing.view.status);
    return listing;
  }

  private retain(listing: Listing): void {
    this.counts.move(listing.view.status, undefined);
    this.retained.set(listing, this.clock.monotonicMs() + listing.leaseDurationMs);
  }

  private remove(listing: Listing | undefined): void {
    if (!listing) return;
    const { serviceId, instanceId, status } = listing.view;
    const listings = this.apps.get(serviceId)!;
    listings.delete(instanceId);
    if (listings.size === 0) this.apps.delete(serviceId);
    this.index.remove(listing);
    if (!this.retained.delete(listing)) this.counts.move(status, undefined);
  }
}

/** Java Eureka repeats an instance's whole recent history in every delta. Replaying it would look like change. */
function* forLatestOf(
  changes: readonly (Instance | Removal)[],
  visit: (change: Instance | Removal) => void,
): Steps<void> {
  const latest = new Map<string, Instance | Removal>();
  for (const change of changes) {
    if (change.actionType) latest.set(keyOf(change.app, change.id), change);
    yield;
  }
  for (const change of latest.values()) yield visit(change);
}

function runToEnd<Result>(steps: Steps<Result>): Result {
  let step = steps.next();
  while (!step.done) step = steps.next();
  return step.value;
}
