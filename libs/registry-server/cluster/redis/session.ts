import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Log } from '#discovery-client/log';
import { type Entry, lifetimeMs } from '../../registry/entry.js';
import type { RegistryCore } from '../../registry/registry-core.js';
import { LOCAL } from '../../registry/registry.js';
import type { PollLedger } from '../shared/poll-ledger.js';
import { type FleetLeases, keyOfEntry } from './fleet-leases.js';
import type { Outbox } from './outbox.js';
import { RecordExchange, RECORDS_PER_CALL } from './record-exchange.js';
import type { Bookmark, Fleet, Store, StoreRules } from './store.js';

const PULSE_MS = 200;
/** After a pause of the process, heartbeats may still lie unread in its sockets. */
const CATCH_UP_MS = 1000;

/** What outlasts a session. */
export interface Member {
  readonly core: RegistryCore;
  readonly ledger: PollLedger;
  readonly outbox: Outbox;
  readonly leases: FleetLeases;
  readonly rules: StoreRules;
  readonly log: Log;
}

/**
 * A node's work with Redis from one connect to the first failure of any kind. Each session begins by comparing
 * everything, so there is one way to recover, whether Redis was away, emptied, replaced or ahead.
 */
export class Session {
  /** From the latest pulse. */
  fleet: Fleet | undefined = undefined;
  /** The latest change that this node has applied. */
  position: number = 0;
  /** True once the comparison is done. */
  isInStep: boolean = false;
  private readonly records: RecordExchange;
  /** The latest pulse all of whose changes have been applied. */
  settled: Fleet | undefined = undefined;
  private unsettled: Fleet | undefined;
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
  async run(bookmark: Bookmark, onPulse: (fleet: Fleet) => void): Promise<void> {
    const { outbox, rules } = this.member;
    const { seq, horizon, isEstablished } = await this.store.hello(bookmark);
    const hasServed = bookmark.epoch > 0;
    this.position = seq;
    this.isRestorer = hasServed && bookmark.epoch !== this.store.epoch;
    outbox.overflowed = false;
    const isOutdated =
      hasServed && horizon - Math.max(bookmark.settledAt, this.store.epoch) > rules.nodeTimeout;
    this.records.doubtsOldOverrides = isEstablished && (!hasServed || isOutdated);
    // What Redis lacks it has lost or never had, unless it can have been evicted while this node was not looking.
    const mayBeEvicted = (entry: Entry): boolean => isOutdated || (entry.silent && !this.isRestorer);
    const loops = Promise.race([this.keepPulsing(onPulse), this.keepWriting(), this.keepFollowing()]);
    await Promise.race([loops, this.records.compare(mayBeEvicted).then(() => (this.isInStep = true))]);
    this.records.doubtsOldOverrides = false;
    await loops;
  }

  /** Ends the session once all is delivered, so that the fleet need not wait for this node. */
  leave(): void {
    this.isLeaving = true;
  }

  private async keepPulsing(onPulse: (fleet: Fleet) => void): Promise<void> {
    const { outbox } = this.member;
    for (;;) {
      const isLast = this.isLeaving && outbox.queuedWrites === 0;
      const { fleet, isAll } = await this.pulse();
      if (isLast && isAll && outbox.queuedWrites === 0) return this.store.leave();
      this.unsettled ??= fleet;
      if (this.position >= this.unsettled.seq) [this.settled, this.unsettled] = [this.unsettled, undefined];
      onPulse(fleet);
      if (outbox.overflowed) throw new Error('more writes waited than the backlog holds');
      if (!isAll || fleet.lateUpTo < fleet.horizon) continue;
      if (fleet.isJudge) await this.judge();
      await sleep(PULSE_MS, undefined, { signal: this.signal });
    }
  }

  /** Delivers heartbeats, and learns of late leases, of the other nodes and of their pollers. */
  private pulse(): Promise<{ fleet: Fleet; isAll: boolean }> {
    const { core, outbox, leases, ledger } = this.member;
    const { time } = this.store;
    return outbox.sendBeats(time, async (beats, renewals, isAll) => {
      const now = time.fromLocal(core.clock.monotonicMs());
      if (isAll && core.running.sincePauseMs > CATCH_UP_MS) this.deliveredAt = now;
      const asked = leases.questions();
      const { polledAgoMs = now, knownForMs } = ledger.report([]);
      const fleet = await this.store.pulse({
        beats,
        renewals,
        deliveredAt: this.deliveredAt,
        asked: asked.map(keyOfEntry),
        lateAfter: this.fleet?.lateUpTo ?? 0,
        polledAt: now - polledAgoMs,
        knownSince: now - knownForMs,
        candidate: this.isInStep,
        restoring: this.isRestorer && !this.isInStep,
        restored: this.isRestorer && this.isInStep,
      });
      leases.learn(fleet, asked, time);
      for (const key of fleet.unknown) outbox.queue(key);
      if (this.fleet) core.renewalRate.count(Math.max(0, fleet.renewals - this.fleet.renewals - renewals));
      const later = time.fromLocal(core.clock.monotonicMs());
      ledger.merge({
        // Rounded so that a time which goes round the nodes for long never gains by it.
        polledAgoMs: Math.max(0, later - fleet.polledAt + 1),
        knownForMs: Math.max(0, later - fleet.knownSince - 1),
        blindAgoMs: leases.isCurrent ? undefined : 0,
      });
      return { fleet: (this.fleet = fleet), isAll };
    });
  }

  /** This node's rules choose, and Redis, which may have a later heartbeat, confirms. */
  private async judge(): Promise<void> {
    const { core, leases, outbox } = this.member;
    const nominees = core.evictor.nominate().filter((entry) => entry.heardAt > -Infinity);
    if (nominees.length === 0) return;
    for (const entry of nominees) leases.inquire(entry);
    const named = nominees.map((entry): [string, number] => [keyOfEntry(entry), lifetimeMs(entry.listed)]);
    for (const key of await this.store.evict(named)) {
      const entry = this.records.entry(key);
      if (entry && this.records.isRenewing(entry)) outbox.queue(key);
      else if (entry) core.evictor.evict(entry, LOCAL);
    }
  }

  private async keepWriting(): Promise<never> {
    const { outbox } = this.member;
    const bell = new EventEmitter();
    outbox.onWrite = () => bell.emit('write');
    for (;;) {
      if (outbox.queuedWrites === 0) await once(bell, 'write', { signal: this.signal });
      await outbox.sendWrites(RECORDS_PER_CALL, (keys) => this.records.send(keys));
    }
  }

  private async keepFollowing(): Promise<never> {
    for (;;) {
      const isBehind = (this.fleet?.seq ?? 0) > this.position;
      const notices = await this.store.changesAfter(this.position);
      if (!notices || (isBehind && notices.length === 0))
        throw new Error('this node fell behind the stream of changes');
      await this.records.follow(notices);
      this.position += notices.length;
    }
  }
}
