import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Log } from '#common';
import { type Instance, nameOf } from '#protocol';
import { type Entry, lifetimeMs } from '../../registry/entry.js';
import type { RegistryCore } from '../../registry/registry-core.js';
import { LOCAL } from '../../registry/registry.js';
import type { PollTracker } from '../shared/poll-tracker.js';
import { type SharedLeases, keyOfEntry } from './shared-leases.js';
import type { Outbox } from './outbox.js';
import { RecordExchange, RECORDS_PER_CALL } from './record-exchange.js';
import type { Checkpoint, ClusterState, Store, StoreRules } from './store.js';

const SYNC_INTERVAL_MS = 200;
/** After a pause of the process, heartbeats may still lie unread in its sockets. */
const CATCH_UP_MS = 1000;

/** What outlasts a session. */
export interface Member {
  readonly core: RegistryCore;
  readonly pollTracker: PollTracker;
  readonly outbox: Outbox;
  readonly leases: SharedLeases;
  readonly rules: StoreRules;
  readonly log: Log;
}

/**
 * A node's work with Redis from one connect to the first failure of any kind. Each session begins by comparing
 * everything, so there is one way to recover, whether Redis was away, emptied, replaced or ahead.
 */
export class Session {
  /** From the latest sync. */
  cluster: ClusterState | undefined = undefined;
  /** The latest change that this node has applied. */
  position: number = 0;
  /** True once the comparison is done. */
  isInSync: boolean = false;
  private readonly records: RecordExchange;
  /** The latest sync all of whose changes have been applied. */
  settled: ClusterState | undefined = undefined;
  private unsettled: ClusterState | undefined;
  private isRestorer = false;
  private isLeaving = false;
  private deliveredAt = 0;

  constructor(
    private readonly member: Member,
    readonly store: Store,
    private readonly signal: AbortSignal,
  ) {
    this.records = new RecordExchange(member.core, store, member.outbox, member.leases, member.log);
  }

  /** Rejects at the first failure, and resolves only after `leave`. The caller then aborts the signal. */
  async run(checkpoint: Checkpoint, onSync: (cluster: ClusterState) => void): Promise<void> {
    const { outbox, rules, log } = this.member;
    const { seq, watermark, isEstablished, foundLoss } = await this.store.hello(checkpoint);
    if (foundLoss)
      log.warn('Redis has lost some of the registry. The nodes that are running will restore it.');
    const hasServed = checkpoint.epoch > 0;
    this.position = seq;
    this.isRestorer = hasServed && checkpoint.epoch !== this.store.epoch;
    outbox.overflowed = false;
    const isOutdated =
      hasServed && watermark - Math.max(checkpoint.settledAt, this.store.epoch) > rules.nodeTimeout;
    this.records.doubtsOldOverrides = isEstablished && (!hasServed || isOutdated);
    // What Redis lacks it has lost or never had, unless it can have been evicted while this node was not looking.
    const mayBeEvicted = (entry: Entry): boolean => isOutdated || (entry.silent && !this.isRestorer);
    const loops = Promise.race([this.keepSyncing(onSync), this.keepWriting(), this.keepFollowing()]);
    await Promise.race([loops, this.records.compare(mayBeEvicted).then(() => (this.isInSync = true))]);
    this.member.core.holders.repeatAll();
    this.records.doubtsOldOverrides = false;
    await loops;
  }

  /** Ends the session once all is delivered, so that the fleet need not wait for this node. */
  leave(): void {
    this.isLeaving = true;
  }

  private async keepSyncing(onSync: (cluster: ClusterState) => void): Promise<void> {
    const { outbox } = this.member;
    for (;;) {
      const isLast = this.isLeaving && outbox.queuedWrites === 0;
      const { cluster, isAll } = await this.sync();
      if (isLast && isAll && outbox.queuedWrites === 0) return this.store.leave();
      this.unsettled ??= cluster;
      if (this.position >= this.unsettled.seq) [this.settled, this.unsettled] = [this.unsettled, undefined];
      onSync(cluster);
      if (outbox.overflowed) throw new Error('more writes waited than the backlog holds');
      if (!isAll || cluster.lateUpTo < cluster.watermark) continue;
      if (cluster.isLeader) await this.evictExpired();
      await sleep(SYNC_INTERVAL_MS, undefined, { signal: this.signal });
    }
  }

  /** Delivers heartbeats, and learns of late leases, of the other nodes and of their pollers. */
  private sync(): Promise<{ cluster: ClusterState; isAll: boolean }> {
    const { core, outbox, leases, pollTracker } = this.member;
    const { time } = this.store;
    return outbox.sendHeartbeats(time, async (heartbeats, renewals, isAll) => {
      const now = time.fromLocal(core.clock.monotonicMs());
      if (isAll && core.running.sincePauseMs > CATCH_UP_MS) this.deliveredAt = now;
      const asked = leases.questions();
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
      leases.learn(cluster, asked, time);
      for (const key of cluster.unknown) outbox.queue(key);
      for (const { app, id } of cluster.reported.map(nameOf)) core.reports.add(app, id, 'cluster');
      if (this.cluster)
        core.renewalRate.count(Math.max(0, cluster.renewals - this.cluster.renewals - renewals));
      const later = time.fromLocal(core.clock.monotonicMs());
      pollTracker.merge({
        // Rounded so that a time which goes round the nodes for long never gains by it.
        polledAgoMs: Math.max(0, later - cluster.polledAt + 1),
        knownForMs: Math.max(0, later - cluster.knownSince - 1),
        blindAgoMs: leases.isCurrent ? undefined : 0,
      });
      return { cluster: (this.cluster = cluster), isAll: isAll && outbox.queuedClaims === 0 };
    });
  }

  /** This node's rules choose, and Redis, which may have a later heartbeat, confirms. */
  private async evictExpired(): Promise<void> {
    const { core, leases, outbox } = this.member;
    const nominees = core.evictor.nominate().filter((entry) => entry.heardAt > -Infinity);
    if (nominees.length === 0) return;
    for (const entry of nominees) leases.inquire(entry);
    const named = nominees.map((entry): [string, number, number] => [
      keyOfEntry(entry),
      lifetimeMs(entry.listed),
      earlierLifetimeMs(entry.listed),
    ]);
    for (const key of await this.store.evict(named)) {
      const entry = this.records.entry(key);
      if (entry && this.records.isRenewing(entry)) outbox.queue(key);
      else if (entry) core.evictor.evict(entry, LOCAL);
    }
  }

  private async keepWriting(): Promise<never> {
    const { outbox } = this.member;
    const writes = new EventEmitter();
    outbox.onWrite = () => writes.emit('write');
    for (;;) {
      if (outbox.queuedWrites === 0) await once(writes, 'write', { signal: this.signal });
      await outbox.sendWrites(RECORDS_PER_CALL, (keys) => this.records.send(keys));
    }
  }

  private async keepFollowing(): Promise<never> {
    for (;;) {
      const isBehind = (this.cluster?.seq ?? 0) > this.position;
      const notices = await this.store.changesAfter(this.position);
      if (!notices || (isBehind && notices.length === 0))
        throw new Error('this node fell behind the stream of changes');
      await this.records.follow(notices);
      this.position += notices.length;
    }
  }
}

/** Earlier releases double every lease of less than 2.5 renewal intervals. */
function earlierLifetimeMs(instance: Instance): number {
  const { leaseDurationMs, renewalIntervalMs } = instance;
  return Math.max(lifetimeMs(instance), leaseDurationMs < 2.5 * renewalIntervalMs ? 2 * leaseDurationMs : 0);
}
