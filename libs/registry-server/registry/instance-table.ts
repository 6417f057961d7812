import { type Instance, type InstanceName, StatusCounts } from '#protocol';
import { type Cause, ChangeLog, Feed, type Origin, type Source } from './change-log.js';
import type { Departures } from './departures.js';
import { Entry } from './entry.js';
import type { Leases } from './leases.js';
import type { InstanceRecord, LiveRecord } from './record.js';
import { listedInstance } from './status-rules.js';

export class RegistryFullError extends Error {
  constructor(limit: number) {
    super(`The registry holds its limit of ${limit} instances (muster.limits.max-instances)`);
  }
}

/** What a write does to the lease: a sign of life from so many milliseconds ago, or a lease on trust. */
export type LeaseEffect = number | 'credit';

/** The listed instances. Every write ends here, and leaves as one numbered change. */
export class InstanceTable {
  readonly changes: ChangeLog = new ChangeLog();
  /** Heartbeats that renewed a lease. They are no changes. */
  readonly renewals: Feed<[Entry, Origin]> = new Feed();
  readonly counts: StatusCounts = new StatusCounts();
  /** The name under which this node registers itself, which Eureka marks in what it serves. */
  own: InstanceName | undefined;
  private readonly apps = new Map<string, Map<string, Entry>>();
  private count = 0;
  private perMinute = 0;

  constructor(
    private readonly leases: Leases,
    private readonly departures: Departures,
    private readonly maxInstances: number,
  ) {}

  get size(): number {
    return this.count;
  }

  get isFull(): boolean {
    return this.count >= this.maxInstances;
  }

  /** Renewals per minute if every instance keeps to its own interval. */
  get expectedRenewalsPerMinute(): number {
    return this.count === 0 ? 0 : Math.round(this.perMinute * 1000) / 1000;
  }

  /** By application, then by id. A live view: it is safe to iterate it across writes. */
  get applications(): ReadonlyMap<string, ReadonlyMap<string, Entry>> {
    return this.apps;
  }

  get(app: string, id: string): Entry | undefined {
    return this.apps.get(app)?.get(id);
  }

  *entries(): Generator<Entry> {
    for (const entries of this.apps.values()) yield* entries.values();
  }

  /** Throws `RegistryFullError`, having changed nothing, when the id is new and there is no room. */
  put(record: LiveRecord, lease: LeaseEffect, cause: Cause, source: Source): void {
    const listed = this.listingOf(record);
    const known = this.get(record.app, record.id);
    const before = known?.listed;
    const entry = known ?? this.add(new Entry(record, listed));
    entry.record = record;
    entry.listed = listed;
    if (lease === 'credit') this.leases.credit(entry);
    else if (lease < Infinity) this.leases.renew(entry, lease);
    if (!before || !sameTerms(before, listed)) this.leases.review(entry);
    this.announce(cause, source, record, before, listed);
  }

  /** Unlists the id, if it is listed, and remembers the tombstone. */
  bury(tombstone: InstanceRecord, ageMs: number, cause: Cause, source: Source): void {
    const entry = this.get(tombstone.app, tombstone.id);
    if (entry) this.delete(entry);
    this.departures.addTombstone(tombstone, ageMs);
    this.announce(cause, source, tombstone, entry?.listed, undefined);
  }

  evict(entry: Entry, source: Source): void {
    this.delete(entry);
    this.departures.addEvicted(entry.record, 0);
    this.announce('expire', source, entry.record, entry.listed, undefined);
  }

  private listingOf(record: LiveRecord): Instance {
    const listed = listedInstance(record);
    return record.id === this.own?.id ? { ...listed, isCoordinatingDiscoveryServer: true } : listed;
  }

  private add(entry: Entry): Entry {
    if (this.isFull) throw new RegistryFullError(this.maxInstances);
    const { app, id } = entry.record;
    const entries = this.apps.get(app) ?? new Map<string, Entry>();
    this.apps.set(app, entries.set(id, entry));
    this.count++;
    this.departures.delete(app, id);
    return entry;
  }

  private delete(entry: Entry): void {
    const { app, id } = entry.record;
    const entries = this.apps.get(app);
    entries?.delete(id);
    if (entries?.size === 0) this.apps.delete(app);
    this.count--;
    this.leases.remove(entry);
  }

  private announce(
    cause: Cause,
    source: Source,
    record: InstanceRecord,
    before: Instance | undefined,
    after: Instance | undefined,
  ): void {
    this.counts.move(before?.status, after?.status);
    this.perMinute += renewalsPerMinute(after) - renewalsPerMinute(before);
    this.changes.append(cause, source, record, before, after);
  }
}

function sameTerms(a: Instance, b: Instance): boolean {
  return a.renewalIntervalMs === b.renewalIntervalMs && a.leaseDurationMs === b.leaseDurationMs;
}

function renewalsPerMinute(instance: Instance | undefined): number {
  return instance ? 60_000 / instance.renewalIntervalMs : 0;
}
