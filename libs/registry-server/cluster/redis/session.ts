import { EventEmitter, once } from 'node:events';
import type { Log } from '#common';
import { type Instance, nameOf } from '#protocol';
import { type Entry, lifetimeMs } from '../../registry/entry.js';
import type { RedisPort } from '../../registry/replication-port.js';
import type { PollTracker } from '../shared/poll-tracker.js';
import type { Outbox } from './outbox.js';
import { pause } from './pause.js';
import { RecordExchange, RECORDS_PER_CALL } from './record-exchange.js';
import { keyOfEntry, type SharedLeases } from './shared-leases.js';
import { SplitExchange } from './split-exchange.js';
import {
  type Checkpoint,
  type ClusterState,
  type Nominee,
  SPLIT_KEY_PREFIX,
  type Store,
  type StoreRules,
} from './store.js';

const SYNC_INTERVAL_MS = 200;
/**
 * After this process has been paused, heartbeats may still lie unread in its sockets. For this long afterwards, the
 * node does not tell Redis that it has passed on every heartbeat that was sent to it.
 */
const CATCH_UP_MS = 1000;

/** The parts of a node that every session uses, and that outlive any one connection to Redis. */
export interface SessionParts {
  readonly registry: RedisPort;
  readonly pollTracker: PollTracker;
  readonly outbox: Outbox;
  readonly leases: SharedLeases;
  readonly rules: StoreRules;
  readonly log: Log;
}

/**
 * A node's work with Redis, from connecting until the first failure of any kind. Each session begins by comparing all
 * the node's records with Redis, so there is one way to recover, whether Redis was unreachable, emptied or replaced, or
 * this node missed some changes.
 */
export class Session {
  /** Redis's answer to the latest sync. */
  cluster: ClusterState | undefined = undefined;
  /** The number of the latest change from Redis that this node has applied. */
  position: number = 0;
  /** True once this session has compared all the node's records with Redis. */
  isInSync: boolean = false;
  /** The latest answer from `Store.sync` whose changes, up to its `seq`, this node has all applied. */
  settled: ClusterState | undefined = undefined;
  /** The answer from `Store.sync` that becomes `settled` once `position` has reached the answer's `seq`. */
  private unsettled: ClusterState | undefined;
  private readonly records: RecordExchange;
  private readonly splits: SplitExchange;
  /**
   * True if Redis has lost data since this node was last up to date, so that this node must write its registry back.
   */
  private isRestorer = false;
  private isLeaving = false;
  private deliveredAt = 0;

  constructor(
    private readonly parts: SessionParts,
    readonly store: Store,
    private readonly signal: AbortSignal,
  ) {
    this.records = new RecordExchange(parts.registry, store, parts.outbox, parts.leases, parts.log);
    this.splits = new SplitExchange(parts.registry.splits, store, parts.log);
  }

  /**
   * Runs the session. The promise rejects at the first failure, and resolves only after `leave` has been called. In
   * both cases the caller must then abort the constructor's signal, which stops the loops that are still running.
   */
  async run(checkpoint: Checkpoint, onSync: (cluster: ClusterState) => void): Promise<void> {
    const { registry, outbox, rules, log } = this.parts;
    const { seq, watermark, isEstablished, foundLoss } = await this.store.hello(checkpoint);
    if (foundLoss)
      log.warn('Redis has lost some of the registry. The nodes that are running will restore it.');
    const hasJoinedBefore = checkpoint.epoch > 0;
    this.position = seq;
    this.isRestorer = hasJoinedBefore && checkpoint.epoch !== this.store.epoch;
    outbox.overflowed = false;
    // The other nodes stop waiting for a disconnected node after the node timeout, and then evict without its
    // heartbeats.
    const wasGivenUp =
      hasJoinedBefore && watermark - Math.max(checkpoint.settledAt, this.store.epoch) > rules.nodeTimeout;
    this.records.dropsOldOverrides = isEstablished && (!hasJoinedBefore || wasGivenUp);
    // If this node has an instance that Redis lacks, Redis usually lost the record or never received it, and the node
    // writes it back. But another node may have evicted the instance while this one was disconnected. That is possible
    // for any instance if the others had stopped waiting for this node (`wasGivenUp`), and otherwise only for one that
    // had already missed a heartbeat.
    const mayHaveBeenEvicted = (entry: Entry): boolean => wasGivenUp || (entry.silent && !this.isRestorer);
    const loops = Promise.race([this.keepSyncing(onSync), this.keepWriting(), this.keepFollowing()]);
    await Promise.race([loops, this.compare(mayHaveBeenEvicted)]);
    registry.repeatStreamClaims();
    this.records.dropsOldOverrides = false;
    await loops;
  }

  /**
   * Makes the session send all that is queued to Redis, take this node off Redis's list of nodes, and end. The other
   * nodes then need not wait for this node's heartbeats before they evict.
   */
  leave(): void {
    this.isLeaving = true;
  }

  private async compare(mayHaveBeenEvicted: (entry: Entry) => boolean): Promise<void> {
    await this.splits.compare();
    await this.records.compare(mayHaveBeenEvicted);
    this.isInSync = true;
  }

  private async keepSyncing(onSync: (cluster: ClusterState) => void): Promise<void> {
    const { outbox } = this.parts;
    for (;;) {
      const isLast = this.isLeaving && outbox.queuedWrites === 0;
      const { cluster, isAll } = await this.sync();
      if (isLast && isAll && outbox.queuedWrites === 0) return this.store.leave();
      this.unsettled ??= cluster;
      if (this.position >= this.unsettled.seq) {
        this.settled = this.unsettled;
        this.unsettled = undefined;
      }
      onSync(cluster);
      if (outbox.overflowed) throw new Error('more writes waited than the backlog holds');
      if (!isAll || cluster.lateUpTo < cluster.watermark) continue;
      if (cluster.isLeader) await this.evictExpired();
      await pause(SYNC_INTERVAL_MS, this.signal);
    }
  }

  /**
   * Sends queued heartbeats to Redis, and applies its answer about missed heartbeats, the other nodes and the clients
   * that poll them. `isAll` is false if some heartbeats or states of watch streams did not fit in this call.
   */
  private sync(): Promise<{ cluster: ClusterState; isAll: boolean }> {
    const { registry, outbox, leases, pollTracker } = this.parts;
    const { time } = this.store;
    return outbox.sendHeartbeats(time, async (heartbeats, renewals, isAll) => {
      const now = time.fromLocal(registry.clock.monotonicMs());
      if (isAll && registry.sincePauseMs > CATCH_UP_MS) this.deliveredAt = now;
      const asked = leases.takeQueries();
      const { polledAgoMs = now, knownForMs } = pollTracker.report([]);
      const request = {
        heartbeats,
        renewals,
        deliveredAt: this.deliveredAt,
        asked: asked.map(keyOfEntry),
        reports: outbox.takeReports(),
        reportedFrom: this.cluster?.now ?? now,
        lateAfter: this.cluster?.lateUpTo ?? 0,
        polledAt: now - polledAgoMs,
        knownSince: now - knownForMs,
        candidate: this.isInSync,
        restoring: this.isRestorer && !this.isInSync,
        restored: this.isRestorer && this.isInSync,
      };
      const cluster = await outbox.sendClaims((claims) => this.store.sync({ ...request, claims }));
      leases.applySync(cluster, asked, time);
      for (const key of cluster.unknown) outbox.queue(key);
      for (const { app, id } of cluster.reported.map(nameOf)) registry.takeFailureReport(app, id);
      if (this.cluster)
        registry.countRenewals(Math.max(0, cluster.renewals - this.cluster.renewals - renewals));
      this.notePolls(cluster);
      registry.splitless.note('earlier-release', Math.max(0, cluster.now - cluster.earlierSyncAt));
      this.cluster = cluster;
      return { cluster, isAll: isAll && outbox.queuedClaims === 0 };
    });
  }

  private notePolls({ polledAt, knownSince }: ClusterState): void {
    const { registry, leases, pollTracker } = this.parts;
    const now = this.store.time.fromLocal(registry.clock.monotonicMs());
    pollTracker.merge({
      // These two values pass between Redis and the nodes at every sync. The extra millisecond keeps rounding errors
      // from adding up to make the last poll seem more recent, or the cluster's knowledge seem older, than it is.
      polledAgoMs: Math.max(0, now - polledAt + 1),
      knownForMs: Math.max(0, now - knownSince - 1),
    });
    // A node that has lost contact with Redis may be answering polls that no other node learns of.
    if (!leases.isCurrent) pollTracker.noteUnknownPollers();
  }

  /**
   * Evicts the instances that this node's registry finds expired. Redis must confirm each one first, because it may
   * have a later heartbeat from another node.
   */
  private async evictExpired(): Promise<void> {
    const { registry, leases, outbox } = this.parts;
    const expired = registry.nominateEvictions().filter((entry) => entry.heardAt > -Infinity);
    if (expired.length === 0) return;
    for (const entry of expired) leases.inquire(entry);
    const nominees = expired.map((entry): Nominee => [
      keyOfEntry(entry),
      lifetimeMs(entry.listed),
      earlierLifetimeMs(entry.listed),
    ]);
    for (const key of await this.store.evict(nominees)) {
      const entry = this.records.entry(key);
      if (entry && this.records.isRenewing(entry)) outbox.queue(key);
      else if (entry) registry.evictExpired(entry, 'local');
    }
  }

  private async keepWriting(): Promise<never> {
    const { outbox } = this.parts;
    const writes = new EventEmitter();
    outbox.onWrite = () => writes.emit('write');
    for (;;) {
      if (outbox.queuedWrites === 0) await once(writes, 'write', { signal: this.signal });
      await outbox.sendWrites(RECORDS_PER_CALL, async (keys) => {
        for (const { items, apps } of runsOf(keys, (key) => key))
          await (apps ? this.splits.send(apps) : this.records.send(items));
      });
    }
  }

  private async keepFollowing(): Promise<never> {
    for (;;) {
      const isBehind = (this.cluster?.seq ?? 0) > this.position;
      const changes = await this.store.changesAfter(this.position);
      if (!changes || (isBehind && changes.length === 0))
        throw new Error('this node fell behind the stream of changes');
      for (const { items, apps } of runsOf(changes, ([key]) => key))
        await (apps ? this.splits.follow(apps) : this.records.follow(items));
      this.position += changes.length;
    }
  }
}

/**
 * Cuts writes or changes into runs that are either all about instances, or all about the splits of `apps`. They stay in
 * order, because a split may rely on an instance that was registered just before it.
 */
function runsOf<Item>(
  all: readonly Item[],
  keyOf: (item: Item) => string,
): { items: Item[]; apps?: string[] }[] {
  const runs: { items: Item[]; apps?: string[] }[] = [];
  for (const item of all) {
    const key = keyOf(item);
    const isSplit = key.startsWith(SPLIT_KEY_PREFIX);
    let run = runs.at(-1);
    if (!run || isSplit !== (run.apps !== undefined)) {
      run = { items: [], apps: isSplit ? [] : undefined };
      runs.push(run);
    }
    run.items.push(item);
    run.apps?.push(key.slice(SPLIT_KEY_PREFIX.length));
  }
  return runs;
}

/**
 * Returns how long a node of an earlier release lets the instance go without a heartbeat. Those releases double every
 * lease that is shorter than 2.5 renewal intervals.
 */
function earlierLifetimeMs(instance: Instance): number {
  const { leaseDurationMs, renewalIntervalMs } = instance;
  return Math.max(lifetimeMs(instance), leaseDurationMs < 2.5 * renewalIntervalMs ? 2 * leaseDurationMs : 0);
}
