import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Log, messageOf, waitAtMost } from '#common';
import { printable } from '#protocol';
import type { HealthDetail } from '../../telemetry/health-checks.js';
import { lifetimeMs } from '../../registry/entry.js';
import type { RegistryCore } from '../../registry/registry-core.js';
import type { PollTracker } from '../shared/poll-tracker.js';
import { Cluster, type PeerState } from '../shared/cluster.js';
import type { Connector } from './connector.js';
import { EvictionPolicyWarning } from './eviction-policy.js';
import { dropUnknown } from './record-exchange.js';
import { SharedLeases } from './shared-leases.js';
import { Outbox } from './outbox.js';
import { type Member, Session } from './session.js';
import { type Checkpoint, type ClusterState, Store, type StoreRules } from './store.js';

const RETRY_MS = 500;
const SETTLE_LIMIT_MS = 1000;
const SETTLE_STEP_MS = 2;
const DRAIN_LIMIT_MS = 2000;
/** Without an answer for so long Redis counts as unreachable, though the session may yet survive. */
const OVERDUE_MS = 2000;
/** Redis is there, and this node's settings are wrong. Serving alone would hide that, and split the registry. */
const MISCONFIGURED = /^(WRONGPASS|NOAUTH|NOPERM|LAYOUT|ERR(?! max number of clients))\b|certificate|SSL/;

export interface RedisRules extends StoreRules {
  readonly startWait: number;
}

/** Shares the registry through Redis, in one session after another, and serves from memory whatever Redis does. */
export class RedisCluster extends Cluster {
  /** The sweep only counts. The eviction leader evicts, once Redis has confirmed each eviction. */
  readonly mayEvict: boolean = false;
  reloads: number = 0;
  private readonly member: Member;
  private readonly evictionPolicy: EvictionPolicyWarning;
  private readonly stopping = new AbortController();
  private running: Promise<void> = Promise.resolve();
  private session: Session | undefined;
  private checkpoint: Checkpoint = {
    epoch: 0,
    position: 0,
    syncedAt: 0,
    settledAt: 0,
    nodes: [],
    deliveredUpTo: 0,
  };
  /** Present until the node may serve lists. */
  private open: (() => void) | undefined;
  private hasJoined = false;
  /** On the monotonic clock: from when saved state is served if Redis cannot be reached. */
  private servesAloneAt = Infinity;
  private opensAtChange: number | undefined;
  private answeredAt = -Infinity;
  private lastError: string | undefined;

  constructor(
    private readonly core: RegistryCore,
    pollTracker: PollTracker,
    private readonly connector: Connector,
    private readonly rules: RedisRules,
    private readonly log: Log,
  ) {
    super();
    this.member = { core, pollTracker, rules, log, outbox: new Outbox(core), leases: new SharedLeases(core) };
    this.evictionPolicy = new EvictionPolicyWarning(log);
    core.leases.authority = this.member.leases;
  }

  get nodes(): number {
    return this.checkpoint.nodes.length;
  }

  get isLeader(): boolean {
    return this.isReachable && this.session?.cluster?.isLeader === 1;
  }

  get isEvictionHeld(): boolean {
    return !this.member.leases.isCurrent;
  }

  private get isReachable(): boolean {
    return (
      this.session?.cluster !== undefined && this.core.clock.monotonicMs() - this.answeredAt < OVERDUE_MS
    );
  }

  start(): Promise<void> {
    if (this.core.table.size > 0) this.servesAloneAt = this.core.clock.monotonicMs() + this.rules.startWait;
    this.running = this.keepJoining();
    return new Promise((resolve) => (this.open = resolve));
  }

  async stop(): Promise<void> {
    this.session?.leave();
    if (this.session) await waitAtMost(DRAIN_LIMIT_MS, this.running);
    this.stopping.abort();
    await this.running;
    const { queuedWrites } = this.member.outbox;
    if (queuedWrites > 0) this.log.warn(`Stopping with ${queuedWrites} writes that Redis has not taken.`);
  }

  /** Waits until Redis has the writes made so far, but not for a Redis that is known to be away. */
  async settle(): Promise<void> {
    const askedAt = this.core.clock.monotonicMs();
    const deadline = performance.now() + SETTLE_LIMIT_MS;
    while (this.isReachable && this.member.outbox.oldestWriteAt <= askedAt && performance.now() < deadline)
      await sleep(SETTLE_STEP_MS);
  }

  peers(): PeerState[] {
    const { clock } = this.core;
    const { outbox } = this.member;
    const now = clock.monotonicMs();
    const state: PeerState = {
      url: this.connector.address.shown,
      kind: 'redis',
      reachable: this.isReachable,
      lastContactAt:
        this.answeredAt > -Infinity ? Math.round(clock.wallMs() - now + this.answeredAt) : undefined,
      lagMs: Math.max(0, now - outbox.oldestWriteAt),
      queued: outbox.queuedWrites,
      ...outbox.stats,
      lastError: this.lastError,
    };
    return [state];
  }

  /** Anybody may read it, so it has the kind of error and no address. */
  health(): HealthDetail {
    const { outbox } = this.member;
    const inSync = this.isReachable && this.session?.isInSync && this.hasJoined;
    const error = this.lastError && (/\b[A-Z]{3,}\b/.exec(this.lastError)?.[0] ?? 'see the log');
    const details = {
      state: inSync ? 'connected' : this.isReachable ? 'loading' : 'unreachable',
      nodes: this.nodes,
      judge: this.isLeader,
      evictionHeld: this.isEvictionHeld,
      queuedWrites: outbox.queuedWrites,
      queuedHeartbeats: outbox.queuedHeartbeats,
      ...(error && { error }),
    };
    return { ok: inSync === true && !this.isEvictionHeld, details };
  }

  private async keepJoining(): Promise<void> {
    const { signal } = this.stopping;
    while (!signal.aborted) {
      try {
        return await this.join();
      } catch (error) {
        if (signal.aborted) return;
        if (!MISCONFIGURED.test(messageOf(error))) this.openAloneIfDue();
        this.report(error);
      }
      await sleep(RETRY_MS * (0.5 + Math.random()), undefined, { signal }).catch(() => undefined);
    }
  }

  private async join(): Promise<void> {
    const ending = new AbortController();
    const { signal } = ending;
    const end = (): void => ending.abort();
    setMaxListeners(0, signal);
    this.stopping.signal.addEventListener('abort', end);
    try {
      const [send, sendBlocking] = await Promise.all([
        this.connector.open(signal),
        this.connector.open(signal),
      ]);
      const store = new Store(send, sendBlocking, this.core.nodeId, this.core.clock, this.rules);
      await this.evictionPolicy.check(store);
      const session = (this.session = new Session(this.member, store, signal));
      let isAnnounced = false;
      this.opensAtChange = undefined;
      await session.run(this.checkpoint, (cluster) => {
        this.answeredAt = this.core.clock.monotonicMs();
        if (!session.isInSync || (!this.hasJoined && !this.tryToOpen(session, cluster))) return;
        const settledAt = session.settled?.now ?? this.checkpoint.settledAt;
        this.checkpoint = {
          epoch: store.epoch,
          position: cluster.seq,
          syncedAt: cluster.now,
          settledAt,
          nodes: cluster.nodes,
          deliveredUpTo: cluster.deliveredUpTo,
        };
        this.dropUnclaimed();
        if (!isAnnounced) this.announce();
        isAnnounced = true;
      });
    } finally {
      this.session = undefined;
      this.stopping.signal.removeEventListener('abort', end);
      end();
    }
  }

  /**
   * A Redis that has lost data is complete again once a node has restored it. Failing that, a starting node waits
   * until every node that Redis lists has reported with nothing to restore, or has been given up. It also waits
   * for the start wait, since the list itself may have been lost.
   */
  private tryToOpen({ store, position }: Session, cluster: ClusterState): boolean {
    const { now, seq, whole, restoringAt, watermark } = cluster;
    const hasWaited = now - Math.max(store.epoch, restoringAt) >= this.rules.startWait;
    const haveAllReported = watermark >= store.epoch && watermark > restoringAt;
    if (whole === 1 || (hasWaited && haveAllReported)) this.opensAtChange ??= seq;
    else if (hasWaited && this.isEvictionHeld) this.openAloneIfDue();
    if (position < (this.opensAtChange ?? Infinity)) return false;
    // Saved instances that Redis lacks are trusted only when the whole cluster starts afresh.
    for (const entry of this.core.table.entries()) {
      const isUnknown = whole === 1 || now - store.epoch > lifetimeMs(entry.listed);
      if (entry.heardAt === -Infinity && isUnknown) dropUnknown(this.core, entry, 'storage');
    }
    this.open?.();
    this.open = undefined;
    return (this.hasJoined = true);
  }

  private openAloneIfDue(): void {
    if (!this.open || this.core.clock.monotonicMs() < this.servesAloneAt) return;
    this.open();
    this.open = undefined;
    this.log.warn(
      'Serving the saved registry, which may be out of date, until this node is in step with Redis.',
    );
  }

  /** Redis never knew these saved instances, so no eviction leader will remove them. */
  private dropUnclaimed(): void {
    for (const entry of this.core.leases.unclaimed) dropUnknown(this.core, entry, 'local');
  }

  private announce(): void {
    this.reloads++;
    this.lastError = undefined;
    const { shown } = this.connector.address;
    this.log.log(`In step with Redis at ${shown}; nodes: ${this.nodes}, instances: ${this.core.table.size}.`);
  }

  private report(error: unknown): void {
    const message = messageOf(error) || ((error as NodeJS.ErrnoException).code ?? 'no connection');
    const problem = printable(message.trim().replace(/\.$/, ''));
    if (problem === this.lastError) return;
    this.lastError = problem;
    const meanwhile = this.open ? 'serves no lists' : 'serves from memory and evicts nobody';
    this.log.warn(
      `Out of step with Redis at ${this.connector.address.shown}: ${problem}. This node keeps trying, and meanwhile ${meanwhile}.`,
    );
  }
}
