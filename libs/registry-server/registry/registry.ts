import {
  checkMetadata,
  HOLD_LABEL,
  type Instance,
  type InstanceName,
  type InstanceStatus,
  InvalidDocumentError,
  isValidName,
  type Metadata,
  SPLIT_LABEL,
  withoutSplit,
} from '#protocol';
import { isBridged } from './bridged-id.js';
import { heardBy, type Source } from './change-log.js';
import type { Tombstones } from './tombstones.js';
import type { Entry } from './entry.js';
import type { InstanceTable } from './instance-table.js';
import type { Leases } from './leases.js';
import type { RecordWriter } from './record-writer.js';
import type { InstanceRecord } from './record.js';
import { isSuspected } from './status-rules.js';

/**
 * For this long after a cancellation, a registration with status `DOWN` is ignored, unless the instance has sent a
 * heartbeat since. A client that stops sends `DOWN` and then cancels, and the two requests can arrive in the wrong
 * order.
 */
const LATE_DOWN_WINDOW_MS = 30_000;

/**
 * Passed in place of a heartbeat's age to leave the lease as it is. Unlike in Eureka, an operator's edit does not
 * renew the lease, because an edit does not show that the instance is alive.
 */
const LEAVE_LEASE_ALONE = Infinity;

export const LOCAL: Source = { origin: 'local' };
export const EUREKA_PEER: Source = { origin: 'eureka-peer' };

export interface Heartbeat {
  readonly lastDirtyAt?: number;
  readonly status?: InstanceStatus;
  readonly overriddenStatus?: InstanceStatus;
}

/**
 * The result of a heartbeat. `register-again` is answered with 404, and `peer-is-behind`, which tells a Eureka peer
 * that this node has a newer registration, with 409.
 */
export type RenewOutcome = 'renewed' | 'register-again' | 'peer-is-behind';

/** Counts the heartbeats and the cancellations that named an instance which is not registered. */
export class Misses {
  renew: number = 0;
  cancel: number = 0;
}

/**
 * Carries out Eureka's operations on the registry, such as register, renew and cancel, under Eureka's rules.
 * Application names must be in upper case. A method that returns a boolean returns false if the instance is not
 * registered.
 */
export class Registry {
  readonly misses: Misses = new Misses();

  constructor(
    private readonly table: InstanceTable,
    private readonly leases: Leases,
    private readonly tombstones: Tombstones,
    private readonly writer: RecordWriter,
    private readonly rules: { readonly syncWhenTimestampDiffers: boolean },
  ) {}

  /** Returns the instance as clients see it, with the time of its latest heartbeat filled in. */
  find(app: string, id: string): Instance | undefined {
    return this.table.find(app, id);
  }

  /**
   * Finds an instance by its id alone. If several applications have that id, an application comes last if it is named
   * in some login's list of allowed applications, so that such a login cannot hide another application's instance by
   * choosing the same id.
   */
  findInAnyApplication(id: string): Instance | undefined {
    let found: Entry | undefined;
    for (const entries of this.table.applications.values()) {
      const entry = entries.get(id);
      if (entry && (!found || !entry.group.isLimited)) found = entry;
      if (found && !found.group.isLimited) break;
    }
    return found && this.find(found.record.app, id);
  }

  /**
   * Registers an instance. A registration is not applied if its `lastDirtyAt` is older than the current one's, or if it
   * is a `DOWN` that arrives just after a cancellation. When `mayOverride` is false, the `overriddenStatus` in the
   * registration is ignored. Throws `InvalidDocumentError` if a client of this node uses the id of a bridged instance,
   * because the rules on leases treat those differently.
   */
  register(sent: Instance, source: Source = LOCAL, mayOverride: boolean = true): void {
    if (source.origin === 'local' && isBridged(sent.id))
      throw new InvalidDocumentError(
        'An instanceId that ends in ":<namespace>:k8s-<10 hexadecimal digits>" is reserved for the Kubernetes bridge. ' +
          'Choose another id',
      );
    const incoming: Instance = withoutSplit(mayOverride ? sent : { ...sent, overriddenStatus: 'UNKNOWN' });
    const entry = this.table.get(incoming.app, incoming.id);
    // A registration shows that the instance is alive, even if it is older than the current one or is refused for lack
    // of room.
    if (entry) this.leases.renew(entry, 0, heardBy(source));
    if (entry && entry.record.instance.lastDirtyAt > incoming.lastDirtyAt) {
      if (source.origin === 'local') this.table.setContender(entry, incoming);
    } else if (entry) {
      this.accept(entry.record, incoming, source);
    } else if (!this.isLateDown(incoming)) {
      this.accept(this.recordFromTombstone(incoming), incoming, source);
    }
  }

  /**
   * Lists an instance for the Kubernetes bridge, or replaces it. The bridge decides for itself whether its copy is the
   * latest, so this is always applied, and `lastDirtyAt` is raised to the current registration's if it is older. Throws
   * `RegistryFullError` if the registry has no room.
   */
  registerBridged(instance: Instance, source: Source): void {
    const entry = this.table.get(instance.app, instance.id);
    if (entry) this.leases.renew(entry, 0, heardBy(source));
    const lastDirtyAt = Math.max(instance.lastDirtyAt, entry?.record.instance.lastDirtyAt ?? 0);
    this.accept(entry?.record ?? this.recordFromTombstone(instance), { ...instance, lastDirtyAt }, source);
  }

  renew(app: string, id: string, beat: Heartbeat = {}, source: Source = LOCAL): RenewOutcome {
    const entry = this.table.get(app, id) ?? this.relist(app, id, beat, source);
    if (!entry) return this.missHeartbeat(app, id);
    if (entry.contender && source.origin === 'local')
      this.settleContest(entry, entry.contender, beat, source);
    if (isSuspected(entry.record)) this.setSuspected(app, id, false, source);
    if (entry.listed.status === 'UNKNOWN') return 'register-again';
    this.leases.renew(entry, 0, heardBy(source));
    this.table.renewals.emit(entry, source.origin);

    const own = entry.record.instance;
    const compared = this.rules.syncWhenTimestampDiffers ? beat.lastDirtyAt : undefined;
    const aheadByMs = (compared ?? own.lastDirtyAt) - own.lastDirtyAt;
    if (source.origin === 'local') {
      // In a heartbeat, some clients send their own status and others send the override that they asked for. Both are
      // accepted.
      const agrees = !beat.status || beat.status === own.status || beat.status === entry.listed.status;
      return aheadByMs <= 0 && agrees ? 'renewed' : 'register-again';
    }
    if (aheadByMs <= 0) return aheadByMs === 0 ? 'renewed' : 'peer-is-behind';
    const carried = beat.overriddenStatus ?? 'UNKNOWN';
    if (carried !== 'UNKNOWN') this.override(app, id, carried, undefined, source);
    return 'register-again';
  }

  cancel(app: string, id: string, source: Source = LOCAL): boolean {
    const entry = this.table.get(app, id);
    if (entry) this.table.remove(this.writer.cancelled(entry.record, source), 0, 'cancel', source);
    else this.missCancel({ app, id }, source);
    return entry !== undefined;
  }

  override(
    app: string,
    id: string,
    status: InstanceStatus,
    lastDirtyAt?: number,
    source: Source = LOCAL,
  ): boolean {
    const entry = this.table.get(app, id);
    if (!entry) return false;
    const amended = this.writer.amended(entry.record, undefined, lastDirtyAt);
    this.table.put(this.writer.overridden(amended, status, source), LEAVE_LEASE_ALONE, 'override', source);
    return true;
  }

  /**
   * Removes the status override. The instance at once has the status that it would have without one, unless `fallback`
   * names a status other than `UNKNOWN`. If there is no override, nothing changes.
   */
  removeOverride(
    app: string,
    id: string,
    fallback?: InstanceStatus,
    lastDirtyAt?: number,
    source: Source = LOCAL,
  ): boolean {
    const entry = this.table.get(app, id);
    if (!entry) return false;
    if (entry.record.override?.value) {
      const baseStatus = fallback === 'UNKNOWN' ? undefined : fallback;
      const amended = this.writer.amended(entry.record, baseStatus, lastDirtyAt);
      this.table.put(
        this.writer.overridden(amended, undefined, source),
        LEAVE_LEASE_ALONE,
        'override-removal',
        source,
      );
    }
    return true;
  }

  /**
   * Adds `pairs` to the instance's metadata. Throws `InvalidDocumentError` if the result would break a limit on
   * metadata or has a key that only a split may set, and `RegistryFullError` if the registry has no room for it.
   */
  editMetadata(app: string, id: string, pairs: Metadata, source: Source = LOCAL): boolean {
    const entry = this.table.get(app, id);
    if (!entry) return false;
    if (SPLIT_LABEL in pairs || HOLD_LABEL in pairs)
      throw new InvalidDocumentError(
        `The metadata ${SPLIT_LABEL} and ${HOLD_LABEL} cannot be edited. Change the split instead`,
      );
    const metadata = { ...entry.record.instance.metadata, ...pairs };
    checkMetadata(metadata);
    this.table.put(
      this.writer.withMetadata(entry.record, metadata, source),
      LEAVE_LEASE_ALONE,
      'metadata',
      source,
    );
    return true;
  }

  /**
   * Marks an instance as suspected of having crashed, or clears the mark. A suspected instance is listed as `DOWN`
   * until its next heartbeat or registration. Its lease is not affected.
   */
  setSuspected(app: string, id: string, suspected: boolean, source: Source = LOCAL): boolean {
    const entry = this.table.get(app, id);
    if (entry && isSuspected(entry.record) !== suspected) {
      this.table.put(this.writer.suspected(entry.record, suspected), LEAVE_LEASE_ALONE, 'suspicion', source);
    }
    return entry !== undefined;
  }

  /**
   * Removes an instance as `cancel` does, but leaves its status override alone. A cancellation also removes the
   * override, and so would undo an override that was just set on another node and has not arrived here yet.
   */
  cancelKeepingOverride(app: string, id: string, source: Source): void {
    const record = this.table.get(app, id)?.record;
    if (!record) return;
    this.table.remove(
      { ...this.writer.cancelled(record, source), override: record.override },
      0,
      'cancel',
      source,
    );
  }

  /** Restarts an instance's lease on this node only. Other nodes are not told of it as a heartbeat. */
  grantGraceLease(app: string, id: string): void {
    const entry = this.table.get(app, id);
    if (entry) this.leases.grantGraceLease(entry);
  }

  /** Names the instance under which this node registers itself, which clients then see marked as a registry server. */
  markOwnInstance(name: InstanceName): void {
    this.table.own = name;
  }

  /**
   * Declares that this node renews an application's leases itself, by probing its instances. Self-preservation does
   * not take those renewals as proof that clients can reach the registry.
   */
  markProbedApplication(app: string): void {
    this.table.probedApps.add(app);
  }

  private accept(previous: InstanceRecord | undefined, incoming: Instance, source: Source): void {
    const record = this.writer.registered(previous, incoming, source);
    this.table.put(record, 0, 'register', source);
  }

  /**
   * Decides between the current registration and `contender`, a rival with an older timestamp. A heartbeat carries the
   * timestamp of its sender's registration, and so shows which of the two came from the process that is alive.
   */
  private settleContest(entry: Entry, contender: Instance, beat: Heartbeat, source: Source): void {
    if (beat.lastDirtyAt === undefined) return;
    this.table.setContender(entry, undefined);
    if (beat.lastDirtyAt === contender.lastDirtyAt && this.table.hasRoomFor(contender))
      this.accept(entry.record, contender, source);
  }

  /**
   * Puts an instance back into the registry that was evicted while it had a status override, and has now sent a
   * heartbeat. If the instance were told to register again instead, it might do so on another node, which would take it
   * for a new process and drop the override.
   */
  private relist(app: string, id: string, beat: Heartbeat, source: Source): Entry | undefined {
    const tombstone = source.origin === 'local' ? this.tombstones.get(app, id) : undefined;
    const instance = tombstone?.overridden;
    if (
      !instance ||
      !this.table.hasRoomFor(instance) ||
      (beat.lastDirtyAt ?? instance.lastDirtyAt) !== instance.lastDirtyAt
    )
      return undefined;
    this.accept(tombstone.record, instance, source);
    return this.table.get(app, id);
  }

  private missHeartbeat(app: string, id: string): RenewOutcome {
    this.misses.renew++;
    const tombstone = this.tombstones.get(app, id);
    if (tombstone) tombstone.outlived = true;
    return 'register-again';
  }

  /**
   * Handles the cancellation of an instance that is not registered here. If it came from a client of this node and is
   * not a repeat, it is still recorded and sent to the other nodes. One of them may have the instance, because this
   * node has evicted it or has not received it yet, and the client will not cancel a second time.
   */
  private missCancel(name: InstanceName, source: Source): void {
    this.misses.cancel++;
    const tombstone = this.tombstones.get(name.app, name.id);
    if (source.origin !== 'local' || tombstone?.evicted === false || !isValidName(name)) return;
    const record = tombstone
      ? this.writer.cancelled(tombstone.record, source)
      : this.writer.cancelledUnseen(name, source);
    this.table.remove(record, 0, 'cancel', source);
  }

  private isLateDown({ app, id, status }: Instance): boolean {
    const tombstone = status === 'DOWN' ? this.tombstones.get(app, id) : undefined;
    if (!tombstone || tombstone.evicted || tombstone.outlived) return false;
    return this.tombstones.ageMs(tombstone) < LATE_DOWN_WINDOW_MS;
  }

  /**
   * Returns the record on which a registration builds when the id was recently removed. The old status override is
   * dropped, because it was meant for the earlier process. It is kept only if the instance was evicted and then sent a
   * heartbeat, which shows that the same process is still running.
   */
  private recordFromTombstone({ app, id }: Instance): InstanceRecord | undefined {
    const tombstone = this.tombstones.get(app, id);
    const ended = tombstone?.record.override?.value && !(tombstone.evicted && tombstone.outlived);
    return ended ? this.writer.overridden(tombstone.record, undefined) : tombstone?.record;
  }
}
