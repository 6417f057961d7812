import { type Log, TokenBucket } from '#common';
import { keyOf, printable } from '#protocol';
import type { Change } from '../../registry/change-log.js';
import { type Entry, lifetimeMs } from '../../registry/entry.js';
import { RegistryFullError } from '../../registry/registry-full.error.js';
import { ANY_PEER } from '../../registry/node-contacts.js';
import type { MeshPort } from '../../registry/replication-port.js';
import type { SharedRecord } from '../../registry/replica.js';
import { eurekaWorkFor } from './eureka-batch.js';
import {
  type Claim,
  type Contact,
  encodeShared,
  type Lease,
  MESSAGE_CHARS,
  type Name,
  type ReplicationBatch,
  roundedUp,
  type Sighting,
} from './messages.js';
import { type Task, type TaskQueue, Work } from './task-queue.js';

export const TASKS_PER_EXCHANGE = 2000;
const ASK_INTERVAL_MS = 1000;
const WARNING_INTERVAL_MS = 60_000;

/**
 * A node to which this node sends changes: either a peer that this node calls, or a node that calls this one and gets
 * the changes in the replies.
 */
export interface ReplicationTarget {
  /** The id of the node. Only Muster nodes have one. */
  readonly nodeId: string | undefined;
  /** Whether the node is a Muster node that is currently receiving batches without delay. */
  readonly responsive: boolean;
  readonly queue: TaskQueue;
  offer(key: string, app: string, id: string, work: number): void;
}

/**
 * Queues the registry's changes and heartbeats for other nodes, and applies theirs to the registry. A change from
 * another Muster node is forwarded to the Muster nodes that the sender does not update itself. Changes therefore reach
 * every node of any connected layout, and are sent only once when all nodes list each other. Java Eureka nodes are
 * sent only the writes of this node's own clients, as they expect.
 */
export class Relay {
  targets: readonly ReplicationTarget[] = [];
  /**
   * While another node's batch is being applied, the ids of the nodes that already have its changes and need not be
   * sent them.
   */
  private informed: readonly string[] | 'everybody' = [];
  private silentCursor: Iterator<Entry> | undefined;
  private nextAskAt = 0;
  private readonly warnings: TokenBucket;

  constructor(
    private readonly registry: MeshPort,
    private readonly log: Log,
  ) {
    this.warnings = new TokenBucket(1, WARNING_INTERVAL_MS, registry.clock);
    registry.changes.subscribe((change) => this.follow(change));
    registry.renewals.subscribe(({ record }, origin) =>
      this.spread(record.app, record.id, origin === 'local' ? Work.lease | Work.heartbeat : Work.lease),
    );
    registry.streamClaims.subscribe(({ record: { app, id }, stream }) => {
      // No other node can know yet that this node holds the instance's watch stream. All of them are told, even when
      // this event was caused by a heartbeat that one of them forwarded.
      if (stream?.node === registry.nodeId) this.offerToAll(app, id, Work.stream);
      else this.spread(app, id, Work.stream);
    });
    registry.refutations.subscribe(({ app, id }) => this.offerToAll(app, id, Work.record));
    registry.failureReports.subscribe(({ record: { app, id } }) => {
      // A report that an instance is unreachable is worthless after a few seconds. It is therefore not queued for a
      // slow peer, or where it would push a write out of a full queue.
      const ready = this.targets.filter(({ responsive, queue }) => responsive && queue.room > 0);
      this.spread(app, id, Work.report, ready);
    });
  }

  /** Takes up to `limit` tasks from the queue, and builds a batch from the current state of their instances. */
  pack(queue: TaskQueue | undefined, limit: number): { batch: ReplicationBatch<string>; tasks: Task[] } {
    const { registry } = this;
    const { nodeId, clock } = registry;
    const records: string[] = [];
    const leases: Lease[] = [];
    const reports: Lease[] = [];
    const streams: Claim[] = [];
    const wantedRecords: Name[] = [];
    const wantedLeases: Name[] = [];
    let chars = 0;
    const add = ({ app, id, work }: Task): boolean => {
      const shared = work & Work.record ? registry.share(app, id) : undefined;
      const encoded = shared ? encodeShared(shared) : '';
      if (shared) records.push(encoded);
      const entry = work & Work.lease ? registry.get(app, id) : undefined;
      const ageMs = entry ? registry.leaseAgeMs(entry) : Infinity;
      const heardBy = entry?.heardBy;
      if (ageMs < Infinity)
        leases.push(heardBy ? [app, id, roundedUp(ageMs), heardBy] : [app, id, roundedUp(ageMs)]);
      const claim = work & Work.stream ? registry.get(app, id)?.stream : undefined;
      if (claim) streams.push([app, id, roundedUp(clock.monotonicMs() - claim.at), claim.node, claim.state]);
      const reported = work & Work.report ? registry.get(app, id) : undefined;
      const reportAgeMs = reported ? registry.failureReportAgeMs(reported) : Infinity;
      if (reportAgeMs < Infinity) reports.push([app, id, roundedUp(reportAgeMs)]);
      if (work & Work.askForRecord) wantedRecords.push([app, id]);
      if (work & Work.askForLease) wantedLeases.push([app, id]);
      chars += encoded.length + app.length + id.length;
      return chars < MESSAGE_CHARS;
    };
    const tasks = queue?.take(limit, add) ?? [];
    const reaches = this.targets.flatMap((other) => (other.responsive && other.nodeId ? [other.nodeId] : []));
    const batch = { from: nodeId, reaches, records, leases, wantedRecords, wantedLeases };
    const contacts = [...registry.contacts()].map(([node, ageMs]): Contact => [node, roundedUp(ageMs)]);
    const splitless = registry.splitless.running().map(([kind, ageMs]): Sighting => [kind, roundedUp(ageMs)]);
    return {
      batch: {
        ...batch,
        reports: unlessEmpty(reports),
        streams: unlessEmpty(streams),
        contacts: unlessEmpty(contacts),
        splitless: unlessEmpty(splitless),
      },
      tasks,
    };
  }

  /**
   * Applies another node's batch. `transitMs` is an upper bound on the time since the batch was built, and is added to
   * every age in it.
   */
  unpack(
    batch: ReplicationBatch<SharedRecord>,
    transitMs: number,
    sender: ReplicationTarget | undefined,
  ): void {
    const { registry } = this;
    const { nodeId } = registry;
    for (const [node, ageMs] of [[batch.from, 0] as const, ...(batch.contacts ?? [])])
      if (node !== nodeId) this.noteContact(node, ageMs + transitMs);
    for (const [kind, ageMs] of batch.splitless ?? []) registry.splitless.note(kind, ageMs + transitMs);
    this.applying([batch.from, ...batch.reaches], () => {
      for (const [app, id, ageMs, heardBy = batch.from] of batch.leases)
        registry.renew(app, id, ageMs + transitMs, heardBy);
      for (const { record, ageMs } of batch.records) {
        this.ifRoom(() => registry.merge({ record, ageMs: ageMs + transitMs }, 'cluster', batch.from));
      }
      for (const [app, id, ageMs, node, state] of batch.streams ?? []) {
        const entry = node === nodeId ? undefined : registry.get(app, id);
        if (entry) registry.takeStreamClaim(entry, node, ageMs + transitMs, state);
      }
      for (const [app, id, ageMs] of batch.reports ?? [])
        registry.takeFailureReport(app, id, ageMs + transitMs);
    });
    for (const [app, id] of batch.wantedRecords) sender?.offer(keyOf(app, id), app, id, Work.record);
    for (const [app, id] of batch.wantedLeases) sender?.offer(keyOf(app, id), app, id, Work.lease);
  }

  /**
   * Applies one page of the registry that this node copies from a peer at start-up. An instance that the peer still
   * lists although its lease has run out is listed here too, with a full new lease.
   */
  takeCopy(records: readonly SharedRecord[], transitMs: number): void {
    const { registry } = this;
    this.applying('everybody', () => {
      for (const { record, ageMs } of records) {
        const shared = { record, ageMs: ageMs + transitMs };
        const lapsed = record.instance && shared.ageMs > lifetimeMs(record.instance);
        this.ifRoom(() =>
          lapsed ? registry.restore(shared, 'cluster') : registry.merge(shared, 'cluster', ANY_PEER),
        );
        // Loading the registry from disk may have given the instance a full new lease. The peer knows when the instance
        // was really last heard from, so the lease runs from that time instead.
        const entry = record.instance && !lapsed ? registry.get(record.app, record.id) : undefined;
        if (entry && registry.leaseAgeMs(entry) < Infinity) registry.endGraceLease(entry);
      }
    });
  }

  /**
   * Asks the peers for the latest heartbeat of instances that look silent here, because the comparison of checksums
   * does not cover heartbeats that were lost in transit. It also asks about instances that this node loaded from disk
   * and has not heard from. A peer that lacks such an instance accepts it only once this node can say when its last
   * heartbeat was.
   */
  askAboutSilentInstances(): void {
    const now = this.registry.clock.monotonicMs();
    const { silentEntries, unheardEntries } = this.registry;
    if (now < this.nextAskAt || silentEntries.size + unheardEntries.size === 0) return;
    this.nextAskAt = now + ASK_INTERVAL_MS;
    const asked = this.targets.filter(({ nodeId, queue }) => nodeId && queue.size < TASKS_PER_EXCHANGE);
    const count = Math.min(TASKS_PER_EXCHANGE, ...asked.map(({ queue }) => Math.ceil(queue.room / 2)));
    this.silentCursor ??= concatenated(silentEntries, unheardEntries);
    for (let turn = 0; turn < count; turn++) {
      const next = this.silentCursor.next();
      if (next.done) {
        this.silentCursor = undefined;
        return;
      }
      const { app, id } = next.value.record;
      for (const target of asked) target.offer(keyOf(app, id), app, id, Work.askForLease);
    }
  }

  /** Runs a write, and only logs a warning if the registry is full, so that the rest of a batch is still applied. */
  ifRoom(write: () => void): void {
    try {
      write();
    } catch (error) {
      if (!(error instanceof RegistryFullError)) throw error;
      this.warn(error.message);
    }
  }

  /**
   * Logs that a peer's instance was skipped. Each comparison of the two registries brings up the same instance again,
   * so at most one warning is logged in a minute.
   */
  readonly warn = (problem: string): void => {
    if (this.warnings.take()) this.log.warn(`Left out an instance that a peer has: ${printable(problem)}`);
  };

  /**
   * Records contact with a node. If that node is new or was out of contact, every Muster peer is told again which
   * instances have a watch stream open to this node.
   */
  private noteContact(node: string, ageMs: number): void {
    if (this.registry.noteContact(node, ageMs)) this.registry.repeatStreamClaims();
  }

  private applying(informed: readonly string[] | 'everybody', apply: () => void): void {
    this.informed = informed;
    try {
      apply();
    } finally {
      this.informed = [];
    }
  }

  private follow(change: Change): void {
    if (change.cause === 'expire' || change.cause === 'split' || change.origin === 'storage') return;
    this.spread(change.record.app, change.record.id, Work.record | eurekaWorkFor(change));
  }

  private offerToAll(app: string, id: string, work: number): void {
    for (const target of this.targets) target.offer(keyOf(app, id), app, id, work);
  }

  private spread(app: string, id: string, work: number, targets = this.targets): void {
    const { informed } = this;
    if (targets.length === 0 || informed === 'everybody') return;
    const key = keyOf(app, id);
    for (const target of targets) {
      if (!informed.includes(target.nodeId ?? '')) target.offer(key, app, id, work);
    }
  }
}

function unlessEmpty<Item>(items: Item[]): Item[] | undefined {
  return items.length > 0 ? items : undefined;
}

function* concatenated(...sets: ReadonlySet<Entry>[]): Generator<Entry> {
  for (const set of sets) yield* set;
}
