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
  /** Whether lookups return only the instances whose status is `UP`. */
  readonly onlyUp: boolean;
  /** Returns whether an instance runs in another region. By default every instance counts as local. */
  readonly isRemote?: (instance: Instance) => boolean;
  readonly log?: Log;
}

export interface SnapshotOptions {
  /**
   * Whether the registry may have restarted and lost its instances. By default a restart is assumed to be possible,
   * unless the snapshot contains a registration that an earlier snapshot contained too.
   */
  readonly mayHaveRestarted?: boolean;
}

export type Removal = InstanceName & { readonly actionType: 'DELETED' };

/** Counts how a snapshot differed from the copy that it replaced. */
export interface Difference {
  readonly changed: number;
  readonly removed: number;
  /**
   * The number of instances that the snapshot lacked, but that lookups still return for one more lease duration,
   * because the registry may have restarted and lost them.
   */
  readonly retained: number;
}

/** An update of more instances than this is spread over several turns of the event loop, so as not to block the app. */
const MAX_AT_ONCE = 1000;

/**
 * The client's copy of the registry. It is given whole snapshots and lists of changes, and does not know whether they
 * come from polls or from the event stream. Updates take effect in the order of the calls, and lookups see each
 * update all at once. A small update takes effect before its call returns. A large one, or any update that is queued
 * behind a large one, has taken effect when its promise resolves.
 */
export class LocalRegistry {
  private readonly updates = new Subject<ReadonlySet<string>>();
  /**
   * Fires after each snapshot, set of changes or expiry, with the lower-case names of the services that it affected.
   */
  readonly updates$: Observable<ReadonlySet<string>> = this.updates.asObservable();
  /** Warns of instances that could not be decoded. Polls and the stream share it, so that they do not both warn. */
  readonly unreadable: UnreadableLog = new UnreadableLog((message) => this.options.log?.warn(message));

  private readonly apps = new Map<string, Map<string, Listing>>();
  private readonly index: ServiceIndex;
  private readonly counts = new StatusCounts();
  /**
   * The instances that were missing from a snapshot after a possible restart of the registry, each with the time at
   * which it is dropped. Lookups still return them, but `hash` does not count them.
   */
  private readonly retained = new Map<Listing, number>();
  private readonly slicer: Slicer;
  private hasSnapshot = false;
  /** The promise of the last update in the queue, or `undefined` when every update has taken effect. */
  private updating: Promise<unknown> | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly options: LocalRegistryOptions,
  ) {
    this.index = new ServiceIndex(options.onlyUp);
    this.slicer = new Slicer(clock);
  }

  /**
   * The count of instances by status in Eureka's format, such as `UP_3_`. Comparing it with the registry's shows
   * drift.
   */
  get hash(): string {
    return this.counts.hash;
  }

  get isFilled(): boolean {
    return this.hasSnapshot;
  }

  get isUpdating(): boolean {
    return this.updating !== undefined;
  }

  /** Resolves when all updates that were requested so far have taken effect. */
  async settled(): Promise<void> {
    await this.updating;
  }

  /**
   * The number of instances in the copy, whatever their status. It includes those that the registry no longer lists
   * but that are kept because it may have restarted.
   */
  get size(): number {
    let size = 0;
    for (const listings of this.apps.values()) size += listings.size;
    return size;
  }

  instancesOf(name: string): ServiceInstance[] {
    return this.index.instancesOf(name);
  }

  heldOf(name: string): ServiceInstance[] {
    return this.index.heldOf(name);
  }

  applications(): string[] {
    return this.index.applications();
  }

  /** Returns the instance's status, or `UNKNOWN` when the registry does not list the instance. */
  statusOf(app: string, id: string): InstanceStatus {
    return this.listingOf(app, id)?.view.status ?? 'UNKNOWN';
  }

  /**
   * Returns the instance if the registry lists it. Returns `undefined` for one that the copy merely keeps because the
   * registry may have lost it in a restart.
   */
  listingOf(app: string, id: string): Listing | undefined {
    const listing = this.find(app, id);
    return listing && !this.retained.has(listing) ? listing : undefined;
  }

  /**
   * Applies a list of changes from the registry. The time that this takes depends on the number of changes and not on
   * the size of the copy, and applying a change twice is harmless. `isSameRun` says that the registry has not
   * restarted since the latest snapshot. The event stream can guarantee that, and a polled delta cannot.
   */
  apply(changes: readonly (Instance | Removal)[], isSameRun: boolean = false): void | Promise<void> {
    const steps = forLatestOf(changes, (instance) => {
      if (instance.actionType === 'DELETED') this.remove(this.find(instance.app, instance.id));
      else this.put(instance, isSameRun ? instance.registeredAt : this.confirmedRegistration(instance));
    });
    return this.update(changes.length, steps);
  }

  /**
   * Drops the instances that were being kept after a possible restart of the registry, if `changes` announces their
   * removal. All other changes in the list are ignored.
   */
  confirmRemovals(changes: readonly (Instance | Removal)[]): void | Promise<void> {
    const steps = forLatestOf(changes, ({ actionType, app, id }) => {
      const listing = this.find(app, id);
      if (actionType === 'DELETED' && listing && this.retained.has(listing)) this.remove(listing);
    });
    return this.update(changes.length, steps);
  }

  /**
   * Replaces the copy with a snapshot of the whole registry. Instances that the snapshot lacks are removed, unless
   * the registry may have restarted. In that case they are probably alive and about to register again, so they are
   * kept for one lease duration. Instances from the app's `BackupRegistry` are not kept once the snapshot has their
   * application.
   */
  replace(instances: readonly Instance[], options: SnapshotOptions = {}): Difference | Promise<Difference> {
    return this.update(instances.length + this.size, this.replacing(instances, options));
  }

  /**
   * Drops the instances that were kept after a possible restart of the registry, once their lease duration is over.
   * Does nothing while another update is under way.
   */
  expire(): void | Promise<void> {
    if (this.updating) return;
    const now = this.clock.monotonicMs();
    const due: Listing[] = [];
    for (const [listing, until] of this.retained) {
      if (now >= until) due.push(listing);
    }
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
    this.updating = result;
    return result;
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
    let hasKnownRegistration = false;
    for (const instance of instances) {
      yield;
      const known = this.find(instance.app, instance.id);
      hasKnownRegistration ||= this.confirmedRegistration(instance) > 0;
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
        if (!isSuperseded && (mayHaveRestarted ?? !hasKnownRegistration)) {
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

  /**
   * Returns the instance's registration time if the copy already has that same registration, and otherwise 0. A new
   * registration time is not trusted, because the instance may have registered after a restart of the registry.
   */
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
    if (!listings) {
      listings = new Map();
      this.apps.set(instance.app, listings);
    }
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

/**
 * Visits only the last change of each instance. Java Eureka repeats an instance's whole recent history in every delta,
 * and replaying that history would notify watchers although the instance ends up as it was.
 */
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
