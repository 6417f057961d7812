import type { Clock } from '#common';
import type { Instance, InstanceStatus } from '#protocol';
import type { Change, Origin, Subscribable } from './change-log.js';
import type { Entry, StreamState } from './entry.js';
import type { Evictor } from './evictor.js';
import type { FailureReports } from './failure-reports.js';
import type { LeaseAuthority, Leases } from './leases.js';
import type { NodeContacts } from './node-contacts.js';
import type { InstanceRecord } from './record.js';
import type { RegistryView } from './registry-view.js';
import { EUREKA_PEER, type Registry } from './registry.js';
import type { RenewalRate } from './renewal-rate.js';
import type { Replica, SharedRecord } from './replica.js';
import type { RunningClock } from './running-clock.js';
import { SplitEchoes } from './split-echoes.js';
import type { SplitTable } from './split-table.js';
import type { SplitlessNodes } from './splitless-nodes.js';
import type { StreamHolders } from './stream-holders.js';
import type { Tombstones } from './tombstones.js';

/** The parts of the registry to which the ports in this file delegate. */
interface Parts {
  readonly nodeId: string;
  readonly clock: Clock;
  readonly table: RegistryView;
  readonly splits: SplitTable;
  readonly splitless: SplitlessNodes;
  readonly registry: Registry;
  readonly replica: Replica;
  readonly leases: Leases;
  readonly tombstones: Tombstones;
  readonly contacts: NodeContacts;
  readonly holders: StreamHolders;
  readonly reports: FailureReports;
  readonly evictor: Evictor;
  readonly renewalRate: RenewalRate;
  readonly running: RunningClock;
}

/**
 * What every kind of cluster needs in order to keep this node's registry in step with other nodes. Cluster code
 * reaches the registry only through one of the two subclasses, `MeshPort` and `RedisPort`.
 */
export abstract class ReplicationPort {
  readonly nodeId: string;
  readonly clock: Clock;
  readonly splits: SplitTable;
  readonly splitless: SplitlessNodes;
  /** Announces every change to the registry, whether it was made on this node or received from another. */
  readonly changes: Subscribable<[Change]>;
  /** Announces every heartbeat that renewed a lease. */
  readonly renewals: Subscribable<[Readonly<Entry>, Origin]>;
  /** Announces an instance whenever `entry.stream`, which names the node that holds its watch stream, is updated. */
  readonly streamClaims: Subscribable<[Readonly<Entry>]>;
  /** Announces each instance that a caller has reported as unreachable. */
  readonly failureReports: Subscribable<[Readonly<Entry>, Origin]>;

  constructor(protected readonly parts: Parts) {
    this.nodeId = parts.nodeId;
    this.clock = parts.clock;
    this.splits = parts.splits;
    this.splitless = parts.splitless;
    this.changes = parts.table.changes;
    this.renewals = parts.table.renewals;
    this.streamClaims = parts.holders.claims;
    this.failureReports = parts.reports.accepted;
  }

  /** The number of registered instances. */
  get size(): number {
    return this.parts.table.size;
  }

  get(app: string, id: string): Readonly<Entry> | undefined {
    return this.parts.table.get(app, id);
  }

  entries(): Generator<Readonly<Entry>> {
    return this.parts.table.entries();
  }

  /** Returns the record to send to other nodes for an instance that is registered or was recently cancelled. */
  share(app: string, id: string): SharedRecord | undefined {
    return this.parts.replica.share(app, id);
  }

  /** Yields every record that `share` would return. The caller may pause between records while writes go on. */
  shareAll(): Generator<SharedRecord> {
    return this.parts.replica.shareAll();
  }

  /** Merges another node's record into the registry. Throws `RegistryFullError` if the record does not fit. */
  merge(shared: SharedRecord, origin?: Origin, heardBy?: string): void {
    this.parts.replica.merge(shared, origin, heardBy);
  }

  /**
   * Merges a record as `merge` does, but adds the instance however old its last heartbeat is. An instance that the
   * record adds or changes gets a full lease.
   */
  restore(shared: SharedRecord, origin: Origin): void {
    this.parts.replica.restore(shared, origin);
  }

  /**
   * Removes an instance from this node as if its lease had expired. The limit on the rate of evictions does not apply.
   */
  evict(app: string, id: string, origin?: Origin): void {
    this.parts.replica.evict(app, id, origin);
  }

  /** Returns the time since any node heard from the instance, or `Infinity` if this process knows of no heartbeat. */
  leaseAgeMs(entry: Readonly<Entry>): number {
    return this.parts.leases.ageMs(entry);
  }

  /** Records that the node `node` was running `ageMs` ago. Returns true if that node is new or is back after a gap. */
  noteContact(node: string, ageMs: number): boolean {
    return this.parts.contacts.note(node, ageMs);
  }

  /**
   * Records that another node has stopped for certain, so that eviction need not wait for heartbeats from that node.
   */
  noteNodeEnded(node: string): void {
    this.parts.contacts.noteEnd(node);
  }

  /**
   * Yields the other Muster nodes that this node is in contact with, each with the time since it was last heard from.
   */
  contacts(): Generator<[node: string, ageMs: number]> {
    return this.parts.contacts.current();
  }

  /** Records the state that the instance's watch stream to the node `node` had `ageMs` ago. */
  takeStreamClaim(entry: Readonly<Entry>, node: string, ageMs: number, state: StreamState): void {
    this.parts.holders.take(entry, node, ageMs, state);
  }

  /**
   * Makes `streamClaims` announce again each instance that has a watch stream open to this node, for nodes that may
   * have missed the first announcement.
   */
  repeatStreamClaims(): void {
    this.parts.holders.repeatAll();
  }

  /** Records that a caller told another node, `ageMs` ago, that the instance is unreachable. */
  takeFailureReport(app: string, id: string, ageMs?: number): void {
    this.parts.reports.add(app, id, 'cluster', ageMs);
  }
}

/** The registry as seen by a cluster whose nodes send their changes and heartbeats directly to each other. */
export class MeshPort extends ReplicationPort {
  readonly splitEchoes: SplitEchoes = new SplitEchoes(this.parts.table, this.parts.tombstones, this.splits);

  /** Announces each received record whose crash suspicion this node lifted because it knew of a later heartbeat. */
  get refutations(): Subscribable<[InstanceRecord]> {
    return this.parts.replica.refutations;
  }

  /** Announces each record of a removed instance that is dropped because of its age or for lack of room. */
  get forgottenTombstones(): Subscribable<[InstanceRecord]> {
    return this.parts.tombstones.forgotten;
  }

  /** Whether this node remembers so many removed instances that a few more would push out the oldest. */
  get areTombstonesFull(): boolean {
    return this.parts.tombstones.isFull;
  }

  /** The instances that have clearly missed a heartbeat. */
  get silentEntries(): ReadonlySet<Readonly<Entry>> {
    return this.parts.leases.silentEntries;
  }

  /**
   * The instances for which no heartbeat is known, such as those loaded from disk, and whose first heartbeat is not yet
   * overdue.
   */
  get unheardEntries(): ReadonlySet<Readonly<Entry>> {
    return this.parts.leases.unheard;
  }

  /** How long the instances that renewed on another node are kept after contact with that node is lost. */
  get unreachableHoldMs(): number {
    return this.parts.contacts.holdMs;
  }

  /**
   * Records a heartbeat that the node `heardBy` received `ageMs` ago. Returns false if the instance is not registered.
   */
  renew(app: string, id: string, ageMs: number, heardBy?: string): boolean {
    return this.parts.replica.renew(app, id, ageMs, heardBy);
  }

  /** Takes back the full lease that `restore` gave, so that the lease runs from the instance's last heartbeat. */
  endGraceLease(entry: Readonly<Entry>): void {
    this.parts.leases.endGraceLease(entry);
  }

  /** Returns the time since a caller last reported the instance as unreachable, or `Infinity` if no caller has. */
  failureReportAgeMs(entry: Readonly<Entry>): number {
    return this.parts.reports.ageMs(entry);
  }

  /** Registers an instance that was received from a Java Eureka peer, under Eureka's rules for replication. */
  registerFromEureka(instance: Instance): void {
    this.parts.registry.register(this.splitEchoes.undo(instance), EUREKA_PEER);
  }

  /** Sets a status override that was received from a Java Eureka peer. */
  overrideFromEureka(app: string, id: string, status: InstanceStatus): void {
    this.parts.registry.override(app, id, status, undefined, EUREKA_PEER);
  }
}

/**
 * The registry as seen by a cluster that keeps its records and leases in Redis, where one node decides on evictions.
 */
export class RedisPort extends ReplicationPort {
  /** The time since this process last resumed from a pause, or `Infinity` if it has never been paused. */
  get sincePauseMs(): number {
    return this.parts.running.sincePauseMs;
  }

  /** The instances loaded from disk whose lease has expired without any node having heard from them. */
  get unclaimedEntries(): ReadonlySet<Readonly<Entry>> {
    return this.parts.leases.unclaimed;
  }

  /** Makes the registry ask `authority` how old a lease is, because this node does not receive every heartbeat. */
  useLeaseAuthority(authority: LeaseAuthority): void {
    this.parts.leases.authority = authority;
  }

  /** Records a heartbeat that some node received `ageMs` ago, without announcing it in `renewals`. */
  renewLease(entry: Readonly<Entry>, ageMs: number): void {
    this.parts.leases.renew(entry, ageMs);
  }

  /**
   * Decides again whether the lease is overdue or expired. Call it when the answer of the `LeaseAuthority` for this
   * instance has changed.
   */
  reviewLease(entry: Readonly<Entry>): void {
    this.parts.leases.review(entry);
  }

  /** Adds heartbeats that other nodes received to the measured number of renewals per minute. */
  countRenewals(renewals: number): void {
    this.parts.renewalRate.count(renewals);
  }

  /**
   * Returns the expired instances that self-preservation and the limit on the rate of evictions allow to be evicted.
   */
  nominateEvictions(): Readonly<Entry>[] {
    return this.parts.evictor.nominate();
  }

  /** Evicts an expired instance, and counts the eviction against the limit on the rate of evictions. */
  evictExpired(entry: Readonly<Entry>, origin: Origin): void {
    this.parts.evictor.evict(entry, { origin });
  }

  /**
   * Returns the monotonic time up to which this node and `node` were in contact, or `Infinity` if that node is unknown
   * or stopped more than a few seconds ago.
   */
  inTouchUntil(node: string): number {
    return this.parts.contacts.inTouchUntil(node);
  }

  /** Drops what is remembered of a removed instance, including its status override. */
  forgetTombstone(app: string, id: string): void {
    this.parts.tombstones.delete(app, id);
  }
}
