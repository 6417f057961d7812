import { type Instance, type InstanceName, type Split, StatusCounts, withoutSplit } from '#protocol';
import type { AppGroup, AppGroups } from './app-groups.js';
import { isBridged } from './bridged-id.js';
import { type Cause, ChangeLog, Feed, heardBy, type Origin, type Source } from './change-log.js';
import type { Tombstone, Tombstones } from './tombstones.js';
import { Entry, lastRenewedAt } from './entry.js';
import type { Leases } from './leases.js';
import { instanceBytes, notesBytes } from '../settings/memory.js';
import type { InstanceRecord, LiveRecord } from './record.js';
import type { RegistryView } from './registry-view.js';
import { RegistryFullError } from './registry-full.error.js';
import { isListedAlike, SplitRules } from './split-rules.js';
import { listedInstance } from './status-rules.js';

/**
 * The last tenth of the registry's memory is reserved for instances up to this size, so that one service with very
 * large metadata cannot keep ordinary services from registering.
 */
const ORDINARY_BYTES = 16 * 1024;
const SHARE_FOR_LARGE = 0.9;

/**
 * What a write does to the instance's lease. A number says that the instance was heard from that many milliseconds
 * ago, and `Infinity` leaves the lease alone. `grace` starts a full lease although the instance has not been heard
 * from.
 */
export type LeaseEffect = number | 'grace';

/**
 * Holds the registered instances. Every write to the registry ends in this class, which announces it as one numbered
 * change in `changes`. The members that features may read are described in `RegistryView`.
 */
export class InstanceTable implements RegistryView {
  readonly changes: ChangeLog = new ChangeLog();
  readonly renewals: Feed<[Entry, Origin]> = new Feed();
  readonly rejections: Feed<[InstanceName, RegistryFullError]> = new Feed();
  readonly counts: StatusCounts = new StatusCounts();
  /**
   * The name under which this node registers itself. As in Eureka, that instance is served with
   * `isCoordinatingDiscoveryServer` set.
   */
  own: InstanceName | undefined;
  /** The applications whose leases this node renews itself, by probing their instances. */
  readonly probedApps: Set<string> = new Set();
  private readonly apps = new Map<string, Map<string, Entry>>();
  private readonly splitRules = new SplitRules();
  private count = 0;
  private usedBytes = 0;
  private perMinute = 0;

  constructor(
    private readonly leases: Leases,
    private readonly tombstones: Tombstones,
    private readonly groups: AppGroups,
    private readonly maxInstances: number,
    readonly maxBytes: number,
  ) {}

  get size(): number {
    return this.count;
  }

  get bytes(): number {
    return this.usedBytes;
  }

  get expectedRenewalsPerMinute(): number {
    return this.count === this.groups.bridged.size ? 0 : Math.round(this.perMinute * 1000) / 1000;
  }

  get applications(): ReadonlyMap<string, ReadonlyMap<string, Entry>> {
    return this.apps;
  }

  get(app: string, id: string): Entry | undefined {
    return this.apps.get(app)?.get(id);
  }

  *entries(): Generator<Entry> {
    for (const entries of this.apps.values()) yield* entries.values();
  }

  find(app: string, id: string): Instance | undefined {
    const entry = this.get(app, id);
    if (!entry) return undefined;
    this.leases.inquire(entry);
    return { ...entry.listed, lastRenewedAt: lastRenewedAt(entry) };
  }

  tombstone(app: string, id: string): Tombstone | undefined {
    return this.tombstones.get(app, id);
  }

  hasRoomFor(instance: Instance, byClient: boolean = true): boolean {
    const entry = this.get(instance.app, instance.id);
    const bytes = bytesOf(instance, entry?.contender);
    return (
      !this.registryLimitProblem(entry, bytes) &&
      !(byClient && this.shareProblem(entry?.group ?? this.groups.of(instance), entry, bytes))
    );
  }

  /**
   * Keeps a rival registration for the entry's id (see `Entry.contender`), or drops the one that was kept. Throws
   * `RegistryFullError` if the registry has no room for it.
   */
  setContender(entry: Entry, contender: Instance | undefined): void {
    const bytes = bytesOf(entry.record.instance, contender);
    this.rejectIf(
      entry.record,
      this.registryLimitProblem(entry, bytes) ?? this.shareProblem(entry.group, entry, bytes),
    );
    entry.contender = contender;
    this.resize(entry, bytes);
  }

  /**
   * Adds or replaces an instance. Throws `RegistryFullError`, without changing anything, if the instance is new or has
   * grown and the registry has no room for it. A record from saved state is checked only against the limit on the
   * number of instances, because the code that reads saved state has already checked that it fits into memory.
   */
  put(record: LiveRecord, lease: LeaseEffect, cause: Cause, source: Source): void {
    const known = this.get(record.app, record.id);
    const group = known?.group ?? this.groups.of(record);
    const bytes =
      known?.record.instance === record.instance ? known.bytes : bytesOf(record.instance, known?.contender);
    this.rejectIf(record, this.registryLimitProblem(known, source.origin === 'storage' ? 0 : bytes));
    // The limit on a share of the registry is enforced only for this node's own clients and bridge. A record that
    // another node has accepted is accepted here too, so that the nodes agree.
    if (source.origin === 'local') this.rejectIf(record, this.shareProblem(group, known, bytes));
    const listed = this.listingOf(record);
    const before = known?.listed;
    const previous = (known ?? this.tombstones.get(record.app, record.id))?.record;
    // The authors' names count against the limit on memory, but an operator's write is never refused because of them.
    this.usedBytes += notesBytes(record) - (known ? notesBytes(known.record) : 0);
    const entry = known ?? this.add(new Entry(record, listed, group));
    const hasNewMark = !known || record.suspicion !== known.record.suspicion;
    entry.record = record;
    entry.listed = listed;
    this.resize(entry, bytes);
    if (lease === 'grace') this.leases.grantGraceLease(entry);
    else if (lease < Infinity) this.leases.renew(entry, lease, heardBy(source));
    if (hasNewMark) entry.heardBeforeSuspicionAt = entry.heardAt;
    if (!before || !sameTerms(before, listed)) this.leases.review(entry);
    this.announce(cause, source, record, previous, before, listed);
  }

  /**
   * Removes the instance, if it is registered, and remembers `tombstone`, the record of its cancellation `ageMs` ago.
   */
  remove(tombstone: InstanceRecord, ageMs: number, cause: Cause, source: Source): void {
    const entry = this.get(tombstone.app, tombstone.id);
    const previous = (entry ?? this.tombstones.get(tombstone.app, tombstone.id))?.record;
    if (entry) this.delete(entry);
    this.tombstones.addCancelled(tombstone, ageMs);
    this.announce(cause, source, tombstone, previous, entry?.listed, undefined);
  }

  evict(entry: Entry, source: Source): void {
    this.delete(entry);
    this.tombstones.addEvicted(entry.record, 0);
    this.announce('expire', source, entry.record, entry.record, entry.listed, undefined);
  }

  /** Lists an application's instances under its new split, or without one if `split` is `undefined`. */
  followSplit(app: string, split: Split | undefined, source: Source): void {
    const instances = [...(this.apps.get(app)?.values() ?? [])].map(({ listed }) => withoutSplit(listed));
    this.splitRules.follow(app, split, instances);
    this.relist(app, source);
  }

  /**
   * Announces each instance of the application whose listing its split has changed. Those that are `UP` come first, so
   * that a client which follows change by change is never left without an instance.
   */
  private relist(app: string, source: Source): void {
    for (const isUp of [true, false]) {
      for (const entry of this.apps.get(app)?.values() ?? []) {
        const { record, listed: before } = entry;
        const after = this.listingOf(record);
        if ((after.status === 'UP') !== isUp || isListedAlike(before, after)) continue;
        entry.listed = after;
        this.counts.move(before.status, after.status);
        this.changes.append('split', source, record, record, before, after);
      }
    }
  }

  private listingOf(record: LiveRecord): Instance {
    const listed = this.splitRules.apply(listedInstance(record));
    return record.id === this.own?.id ? { ...listed, isCoordinatingDiscoveryServer: true } : listed;
  }

  private rejectIf(name: InstanceName, problem: string | undefined): void {
    if (!problem) return;
    const error = new RegistryFullError(problem);
    this.rejections.emit(name, error);
    throw error;
  }

  /**
   * Returns an error message if the registry's limits do not allow `entry`, or a new instance if there is no entry, to
   * have a size of `bytes`.
   */
  private registryLimitProblem(entry: Entry | undefined, bytes: number): string | undefined {
    if (!entry && this.count >= this.maxInstances)
      return `The registry holds its limit of ${this.maxInstances} instances (muster.limits.max-instances)`;
    const growth = bytes - (entry?.bytes ?? 0);
    const room = this.maxBytes * (bytes > ORDINARY_BYTES ? SHARE_FOR_LARGE : 1) - this.usedBytes;
    if (growth <= Math.max(0, room)) return undefined;
    return (
      `The registry has no room for an instance of ${bytes} bytes: it holds ${this.usedBytes} of ${this.maxBytes} ` +
      '(muster.limits.max-registry-bytes). Send less metadata, or give the node a larger heap'
    );
  }

  /**
   * Returns an error message if the write would give the Kubernetes bridge, or a login that may register only some
   * applications, more than its share of the registry. Its instances must leave as much room free as they take, so that
   * they cannot keep other applications from registering.
   */
  private shareProblem(group: AppGroup, entry: Entry | undefined, bytes: number): string | undefined {
    if (!group.isLimited && !group.isBridged) return undefined;
    const growth = bytes - (entry?.bytes ?? 0);
    const hasTooMany = !entry && group.size + 1 > this.maxInstances - this.count - 1;
    if (!hasTooMany && (growth <= 0 || group.bytes + growth <= this.maxBytes - this.usedBytes - growth))
      return undefined;
    const who = group.isBridged
      ? 'The instances from Kubernetes'
      : 'The applications of a login that is limited to some';
    return (
      `${who} may take only half of the room that the others leave ` +
      `(muster.limits.${hasTooMany ? 'max-instances' : 'max-registry-bytes'})`
    );
  }

  private resize(entry: Entry, bytes: number): void {
    this.usedBytes += bytes - entry.bytes;
    entry.group.bytes += bytes - entry.bytes;
    entry.bytes = bytes;
  }

  private add(entry: Entry): Entry {
    const { app, id } = entry.record;
    const entries = this.apps.get(app) ?? new Map<string, Entry>();
    this.apps.set(app, entries.set(id, entry));
    this.count++;
    entry.group.size++;
    this.tombstones.delete(app, id);
    return entry;
  }

  private delete(entry: Entry): void {
    const { app, id } = entry.record;
    const entries = this.apps.get(app);
    entries?.delete(id);
    if (entries?.size === 0) this.apps.delete(app);
    this.count--;
    entry.group.size--;
    this.resize(entry, 0);
    this.usedBytes -= notesBytes(entry.record);
    this.leases.remove(entry);
  }

  private announce(
    cause: Cause,
    source: Source,
    record: InstanceRecord,
    previous: InstanceRecord | undefined,
    before: Instance | undefined,
    after: Instance | undefined,
  ): void {
    this.counts.move(before?.status, after?.status);
    if (!isBridged(record.id)) this.perMinute += renewalsPerMinute(after) - renewalsPerMinute(before);
    const movesStandbys = this.splitRules.count(record.app, before, after);
    this.changes.append(cause, source, record, previous, before, after);
    if (movesStandbys) this.relist(record.app, { origin: source.origin });
  }
}

function bytesOf(instance: Instance, contender: Instance | undefined): number {
  return instanceBytes(instance) + (contender ? instanceBytes(contender) : 0);
}

function sameTerms(a: Instance, b: Instance): boolean {
  return a.renewalIntervalMs === b.renewalIntervalMs && a.leaseDurationMs === b.leaseDurationMs;
}

function renewalsPerMinute(instance: Instance | undefined): number {
  return instance ? 60_000 / instance.renewalIntervalMs : 0;
}
