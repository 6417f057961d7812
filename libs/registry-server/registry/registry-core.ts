import type { Clock, Random } from '#common';
import { AppGroups } from './app-groups.js';
import { Chronicle } from './chronicle.js';
import { Tombstones } from './tombstones.js';
import { type EvictionRules, Evictor } from './evictor.js';
import { FailureReports } from './failure-reports.js';
import { InstanceTable } from './instance-table.js';
import { Leases } from './leases.js';
import { DEFAULT_MAX_REGISTRY_BYTES, TOMBSTONE_SHARE } from '../settings/memory.js';
import { NodeContacts } from './node-contacts.js';
import { Readiness } from './readiness.js';
import { RecentActivity } from './recent-activity.js';
import { RecordWriter } from './record-writer.js';
import { Registry } from './registry.js';
import { RenewalRate } from './renewal-rate.js';
import { Replica } from './replica.js';
import { MeshPort, RedisPort } from './replication-port.js';
import { RunningClock } from './running-clock.js';
import { type PreservationRules, SelfPreservation } from './self-preservation.js';
import { SplitTable } from './split-table.js';
import { SplitlessNodes } from './splitless-nodes.js';
import { StoragePort } from './storage-port.js';
import { StreamHolders } from './stream-holders.js';

export interface RegistryRules extends PreservationRules, EvictionRules {
  readonly syncWhenTimestampDiffers: boolean;
  readonly maxInstances: number;
  readonly maxRegistryBytes?: number;
  readonly unreachableHoldMs?: number;
  /** For each login that may register only some applications, the names of those applications. */
  readonly limitedLogins?: readonly (readonly string[])[];
}

/**
 * Builds the parts of one node's registry and connects them. It starts no timer and opens no connection, so tests can
 * create it with `new`. Code outside this folder does not use this class: it injects the single parts and ports that
 * `RegistryModule` provides.
 */
export class RegistryCore {
  readonly running: RunningClock;
  readonly groups: AppGroups;
  readonly contacts: NodeContacts;
  readonly leases: Leases;
  readonly tombstones: Tombstones;
  readonly table: InstanceTable;
  readonly splits: SplitTable;
  readonly splitless: SplitlessNodes;
  readonly registry: Registry;
  readonly replica: Replica;
  readonly preservation: SelfPreservation;
  readonly evictor: Evictor;
  readonly renewalRate: RenewalRate;
  readonly readiness: Readiness = new Readiness();
  readonly chronicle: Chronicle;
  readonly recent: RecentActivity = new RecentActivity();
  readonly reports: FailureReports;
  readonly holders: StreamHolders;
  readonly meshPort: MeshPort;
  readonly redisPort: RedisPort;
  readonly storagePort: StoragePort;

  constructor(
    /** The id of this node, which is new at every start. */
    readonly nodeId: string,
    readonly clock: Clock,
    random: Random,
    rules: RegistryRules,
  ) {
    const maxBytes = rules.maxRegistryBytes ?? DEFAULT_MAX_REGISTRY_BYTES;
    const running = new RunningClock(clock);
    const groups = new AppGroups(rules.limitedLogins ?? []);
    const contacts = new NodeContacts(clock, rules.unreachableHoldMs);
    const leases = new Leases(clock, running, contacts);
    const tombstones = new Tombstones(clock, maxBytes * TOMBSTONE_SHARE);
    const table = new InstanceTable(leases, tombstones, groups, rules.maxInstances, maxBytes);
    const writer = new RecordWriter(clock, nodeId);
    this.running = running;
    this.groups = groups;
    this.contacts = contacts;
    this.leases = leases;
    this.tombstones = tombstones;
    this.table = table;
    this.splits = new SplitTable(clock, nodeId);
    this.splitless = new SplitlessNodes(clock);
    this.registry = new Registry(table, leases, tombstones, writer, rules);
    this.replica = new Replica(table, leases, tombstones, writer);
    this.preservation = new SelfPreservation(table, groups, running, rules);
    this.evictor = new Evictor(table, leases, groups, this.preservation, running, random, rules);
    this.renewalRate = new RenewalRate(clock, this.preservation);
    this.chronicle = new Chronicle(clock, this.readiness);
    this.reports = new FailureReports(table, clock);
    this.holders = new StreamHolders(nodeId, table, contacts, clock);
    this.meshPort = new MeshPort(this);
    this.redisPort = new RedisPort(this);
    this.storagePort = new StoragePort(this.replica, tombstones, this.splits);
    this.splits.changes.subscribe((change) => this.chronicle.followSplit(change));
    this.splits.changes.subscribe(({ record: { app, split }, origin }) =>
      table.followSplit(app, split, { origin }),
    );
    table.renewals.subscribe(({ group }) => {
      if (!group.isBridged) this.renewalRate.count();
    });
    table.changes.subscribe((change) => this.chronicle.follow(change));
    this.chronicle.happenings.subscribe((happening) => this.recent.follow(happening));
  }
}
