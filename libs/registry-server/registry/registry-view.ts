import type { Instance, InstanceName, StatusCounts } from '#protocol';
import type { Change, Origin, Subscribable } from './change-log.js';
import type { Entry } from './entry.js';
import type { Tombstone } from './tombstones.js';

/**
 * Read-only access to the registered instances, for features that serve, show or count them. It is also the injection
 * token. A class that changes instances injects `Registry`. Application names are in upper case.
 */
export abstract class RegistryView {
  /** The number of registered instances. */
  abstract readonly size: number;
  /** An estimate of the memory that the registered instances use. */
  abstract readonly bytes: number;
  /** The limit on `bytes`. A registration that would exceed the limit is refused. */
  abstract readonly maxBytes: number;
  /** The number of registered instances that have each status. */
  abstract readonly counts: Omit<StatusCounts, 'move'>;
  /**
   * The number of heartbeats that arrive in a minute if every instance keeps to its own renewal interval. Bridged
   * instances are left out.
   */
  abstract readonly expectedRenewalsPerMinute: number;
  /** The instances by application name and then by id. The maps are live, and may be iterated while writes go on. */
  abstract readonly applications: ReadonlyMap<string, ReadonlyMap<string, Readonly<Entry>>>;

  /** Announces every change to the registry, in order. `revision` is the number of the latest change. */
  abstract readonly changes: Subscribable<[Change]> & { readonly revision: number };
  /** Announces every heartbeat that renewed a lease. Heartbeats do not appear in `changes`. */
  abstract readonly renewals: Subscribable<[Readonly<Entry>, Origin]>;
  /** Announces every write that was refused because the registry is full. */
  abstract readonly rejections: Subscribable<[InstanceName, Error]>;

  abstract get(app: string, id: string): Readonly<Entry> | undefined;
  abstract entries(): Generator<Readonly<Entry>>;
  /** Returns the instance as clients see it, with the time of its latest heartbeat filled in. */
  abstract find(app: string, id: string): Instance | undefined;
  /** Returns what is remembered of an instance that was recently cancelled or evicted. */
  abstract tombstone(app: string, id: string): Readonly<Tombstone> | undefined;
}

/**
 * Read-only access to the leases, which tell how recently each instance was heard from. It is also the injection token.
 */
export abstract class LeaseView {
  /** The number of instances that have clearly missed a heartbeat, including those whose lease has expired. */
  abstract readonly silentCount: number;
  /** The number of instances whose lease has expired, but which have not been evicted yet. */
  abstract readonly expiredCount: number;

  /** Returns the time since any node heard from the instance, or `Infinity` if this process knows of no heartbeat. */
  abstract ageMs(entry: Readonly<Entry>): number;
  /**
   * Returns the time since the lease began or was last renewed, not counting time for which this process was paused.
   */
  abstract runMs(entry: Readonly<Entry>): number;
  /**
   * Returns the monotonic time up to which `entry.heardAt` is known to be accurate. Nodes that are joined through Redis
   * do not receive each other's heartbeats, so on such a node this call also makes the node read the instance's latest
   * heartbeat from Redis soon.
   */
  abstract inquire(entry: Readonly<Entry>): number;
}
