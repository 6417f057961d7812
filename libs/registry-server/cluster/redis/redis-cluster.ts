import { setMaxListeners } from 'node:events';
import { type Log, messageOf, waitAtMost } from '#common';
import { printable } from '#protocol';
import type { HealthDetail } from '../../telemetry/health-checks.js';
import { lifetimeMs } from '../../registry/entry.js';
import type { RedisPort } from '../../registry/replication-port.js';
import type { PollTracker } from '../shared/poll-tracker.js';
import { Cluster, type PeerState } from '../shared/cluster.js';
import { EvictionPolicyWarning } from './eviction-policy.js';
import { dropUnknown } from './record-exchange.js';
import { SharedLeases } from './shared-leases.js';
import { isMisconfiguration } from './misconfiguration.js';
import { Outbox } from './outbox.js';
import { pause } from './pause.js';
import { Session, type SessionParts } from './session.js';
import {
  type Checkpoint,
  type ClusterState,
  NO_CHECKPOINT,
  type StoreOpener,
  type StoreRules,
} from './store.js';

const RETRY_MS = 500;
const SETTLE_LIMIT_MS = 1000;
const SETTLE_STEP_MS = 2;
const DRAIN_LIMIT_MS = 2000;
/**
 * Redis is reported as unreachable when it has answered none of this node's periodic `Store.sync` calls for this long,
 * even if the connection is still open.
 */
const OVERDUE_MS = 2000;

export interface RedisRules extends StoreRules {
  /**
   * How many milliseconds a starting node waits for Redis, or for running nodes to write the registry back to an empty
   * Redis.
   */
  readonly startWait: number;
}

/**
 * Shares this node's registry with other nodes through Redis. It connects, runs a `Session` until that fails, and
 * connects again. Clients are always answered from the node's memory, so they are still served while Redis is down.
 */
export class RedisCluster extends Cluster {
  /**
   * The node's periodic sweep never evicts. One node is chosen as the eviction leader, and evicts what Redis confirms.
   */
  readonly mayEvict: boolean = false;
  /** How often this node has compared all its records with Redis, which it does once for each connection. */
  reloads: number = 0;
  private readonly parts: SessionParts;
  private readonly evictionPolicy: EvictionPolicyWarning;
  private readonly stopping = new AbortController();
  private running: Promise<void> = Promise.resolve();
  private session: Session | undefined;
  private checkpoint: Checkpoint = NO_CHECKPOINT;
  /**
   * Resolves the promise of `start`, which lets the node serve lists of instances. It is cleared once it has been
   * called.
   */
  private open: (() => void) | undefined;
  private hasJoined = false;
  /** The monotonic time from which a starting node serves its saved registry if it still has not got Redis's. */
  private servesAloneAt = Infinity;
  /** The number of the change in Redis that a starting node must have applied before it serves lists. */
  private opensAtChange: number | undefined;
  private answeredAt = -Infinity;
  private lastError: string | undefined;

  constructor(
    private readonly registry: RedisPort,
    pollTracker: PollTracker,
    private readonly stores: StoreOpener,
    private readonly rules: RedisRules,
    private readonly log: Log,
  ) {
    super();
    this.parts = {
      registry,
      pollTracker,
      rules,
      log,
      outbox: new Outbox(registry),
      leases: new SharedLeases(registry),
    };
    this.evictionPolicy = new EvictionPolicyWarning(log);
    registry.useLeaseAuthority(this.parts.leases);
  }

  get nodes(): number {
    return this.checkpoint.nodes.length;
  }

  get isLeader(): boolean {
    return this.isReachable && this.session?.cluster?.isLeader === true;
  }

  get isEvictionHeld(): boolean {
    return !this.parts.leases.isCurrent;
  }

  private get isReachable(): boolean {
    return (
      this.session?.cluster !== undefined && this.registry.clock.monotonicMs() - this.answeredAt < OVERDUE_MS
    );
  }

  start(): Promise<void> {
    if (this.registry.size > 0) this.servesAloneAt = this.registry.clock.monotonicMs() + this.rules.startWait;
    this.running = this.keepJoining();
    return new Promise((resolve) => {
      this.open = resolve;
    });
  }

  async stop(): Promise<void> {
    this.session?.leave();
    if (this.session) await waitAtMost(DRAIN_LIMIT_MS, this.running);
    this.stopping.abort();
    await this.running;
    const { queuedWrites } = this.parts.outbox;
    if (queuedWrites > 0) this.log.warn(`Stopping with ${queuedWrites} writes that Redis has not taken.`);
  }

  /**
   * Waits up to a second until Redis has all the writes made so far. Returns at once if Redis is known to be
   * unreachable.
   */
  async settle(): Promise<void> {
    const askedAt = this.registry.clock.monotonicMs();
    const deadline = performance.now() + SETTLE_LIMIT_MS;
    while (this.isReachable && this.parts.outbox.oldestWriteAt <= askedAt && performance.now() < deadline)
      await pause(SETTLE_STEP_MS);
  }

  peers(): PeerState[] {
    const { clock } = this.registry;
    const { outbox } = this.parts;
    const now = clock.monotonicMs();
    const state: PeerState = {
      url: this.stores.url,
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

  /** The health document needs no login, so this gives only the error's code, never its message or Redis's address. */
  health(): HealthDetail {
    const { outbox } = this.parts;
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
        if (!isMisconfiguration(error)) this.openAloneIfDue();
        this.report(error);
      }
      await pause(RETRY_MS * (0.5 + Math.random()), signal).catch(() => undefined);
    }
  }

  private async join(): Promise<void> {
    const ending = new AbortController();
    const { signal } = ending;
    const end = (): void => ending.abort();
    setMaxListeners(0, signal);
    this.stopping.signal.addEventListener('abort', end);
    try {
      const store = await this.stores.open(signal);
      await this.evictionPolicy.check(store);
      const session = new Session(this.parts, store, signal);
      this.session = session;
      let isAnnounced = false;
      this.opensAtChange = undefined;
      await session.run(this.checkpoint, (cluster) => {
        this.answeredAt = this.registry.clock.monotonicMs();
        if (!session.isInSync || (!this.hasJoined && !this.tryToOpen(session, cluster))) return;
        const settledAt = session.settled?.now ?? this.checkpoint.settledAt;
        this.checkpoint = {
          epoch: store.epoch,
          position: cluster.seq,
          syncedAt: cluster.now,
          settledAt,
          nodes: cluster.nodes.map(([node]) => node),
          deliveredUpTo: cluster.deliveredUpTo,
        };
        this.dropExpiredSavedInstances();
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
   * Lets a starting node serve lists of instances, and returns true, once it has copied a Redis that holds the whole
   * registry. Redis counts as whole if a running node has written its registry back since Redis last lost data. It also
   * does if every node on its list of nodes has reported in with nothing to write back, or has timed out. In that
   * second case this node waits for `startWait` too, because Redis may have lost the list of nodes itself.
   */
  private tryToOpen({ store, position }: Session, cluster: ClusterState): boolean {
    const { now, seq, isRestored, restoringAt, watermark } = cluster;
    const hasWaited = now - Math.max(store.epoch, restoringAt) >= this.rules.startWait;
    const haveAllReported = watermark >= store.epoch && watermark > restoringAt;
    if (isRestored || (hasWaited && haveAllReported)) this.opensAtChange ??= seq;
    else if (hasWaited && this.isEvictionHeld) this.openAloneIfDue();
    if (position < (this.opensAtChange ?? Infinity)) return false;
    // An instance that is in this node's saved file but not in Redis has probably left since the file was written. It
    // is kept only if Redis is itself new and no running node has written its registry to it, as when the whole cluster
    // starts afresh.
    for (const entry of this.registry.entries()) {
      const isUnknown = isRestored || now - store.epoch > lifetimeMs(entry.listed);
      if (entry.heardAt === -Infinity && isUnknown) dropUnknown(this.registry, entry, 'storage');
    }
    this.open?.();
    this.open = undefined;
    this.hasJoined = true;
    return true;
  }

  private openAloneIfDue(): void {
    if (!this.open || this.registry.clock.monotonicMs() < this.servesAloneAt) return;
    this.open();
    this.open = undefined;
    this.log.warn(
      'Serving the saved registry, which may be out of date, until this node is in step with Redis.',
    );
  }

  /**
   * Removes the instances from this node's saved file whose lease has expired without a heartbeat. They were never
   * written to Redis, so the node that evicts for the whole cluster will not remove them.
   */
  private dropExpiredSavedInstances(): void {
    for (const entry of this.registry.unclaimedEntries) dropUnknown(this.registry, entry, 'local');
  }

  private announce(): void {
    this.reloads++;
    this.lastError = undefined;
    this.log.log(
      `In step with Redis at ${this.stores.url}; nodes: ${this.nodes}, instances: ${this.registry.size}.`,
    );
  }

  private report(error: unknown): void {
    const message = messageOf(error) || ((error as NodeJS.ErrnoException).code ?? 'no connection');
    const problem = printable(message.trim().replace(/\.$/, ''));
    if (problem === this.lastError) return;
    this.lastError = problem;
    const meanwhile = this.open ? 'serves no lists' : 'serves from memory and evicts nobody';
    this.log.warn(
      `Out of step with Redis at ${this.stores.url}: ${problem}. This node keeps trying, and meanwhile ${meanwhile}.`,
    );
  }
}
