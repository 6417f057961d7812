import { decodeBatchResults, encodeBatch, type ReplicationItem } from '#protocol';
import type { MeshPort } from '../../registry/replication-port.js';
import type { PeerState } from '../shared/cluster.js';
import { EXCHANGE_PATH, StatusError } from '../shared/peer-protocol.js';
import { PeerHealth } from './peer-health.js';
import type { Digest } from './digest.js';
import { BATCH_PATH, followUp, itemsFor, TASKS_PER_BATCH } from './eureka-batch.js';
import type { Link } from './link.js';
import { decodeExchangeReply, encodeMessage, type Phase } from './messages.js';
import { type ReplicationTarget, type Relay, TASKS_PER_EXCHANGE } from './relay.js';
import { RemoteClock } from './remote-clock.js';
import { AntiEntropy } from './anti-entropy.js';
import type { MeshContext } from './mesh-context.js';
import { type SplitFeed, SplitProgress } from './split-feed.js';
import { EUREKA_WORK, isWrite, type Task, TaskQueue } from './task-queue.js';

/**
 * A peer is called this often when there is nothing to send. Each reply carries the peer's checksum, so differences
 * are noticed this often too.
 */
const IDLE_CALL_INTERVAL_MS = 1000;
/**
 * A peer that leaves a request unanswered for longer than this no longer counts as responsive, and other nodes are
 * then asked to forward changes to it.
 */
export const RESPONSIVE_MS = 750;
/**
 * A Muster node that is shutting down answers as a Java node does. A URL is therefore not reported as a Java node's
 * until this long after a Muster node last answered there.
 */
const SHUTDOWN_MS = 10_000;
/** The HTTP statuses with which a peer may reject a whole batch because of a single item in it. */
const REJECTION_STATUSES = new Set([400, 413, 500]);

/** The parts of this node that a `Peer` uses. */
export interface LocalNode {
  readonly registry: MeshPort;
  readonly relay: Relay;
  readonly splitFeed: SplitFeed;
  readonly digest: Digest;
  readonly phase: Phase;
  /**
   * Lets a starting node decide again which peer to copy from. It is called after every request, whether that
   * succeeded or failed.
   */
  advanceStartUp(): void;
}

/**
 * A request in flight. `done` resolves to false if a different node than expected answered, in which case the tasks
 * were not applied and must be sent again.
 */
interface PendingRequest {
  readonly tasks: Task[];
  readonly done: Promise<boolean>;
}

/**
 * Sends this node's changes to one URL in the list of peers. At first, and again after a failure, it sends an empty
 * Eureka replication batch, which every kind of node understands. The reply shows whether the URL now leads to a Java
 * Eureka node, to another Muster node or to this node itself, and so which protocol to use.
 */
export class Peer implements ReplicationTarget {
  kind: 'unknown' | 'eureka' | 'muster' | 'self' = 'unknown';
  nodeId: string | undefined = undefined;
  /**
   * The stage of start-up that the peer last reported. Only Muster nodes report it, together with `openMs`, their time
   * in service.
   */
  phase: Phase = 'looking';
  openMs: number = 0;
  /**
   * The monotonic time of the peer's latest answer or, before its first answer, the time at which it was added to the
   * list of peers.
   */
  answeredAt: number;
  splits: SplitProgress;
  readonly queue: TaskQueue;
  readonly health: PeerHealth;
  /** The monotonic time at which each request in flight was sent, oldest first. */
  private readonly inFlightSince: number[] = [];
  private remoteClock: RemoteClock;
  private antiEntropy: AntiEntropy | undefined;
  private musterAnsweredAt = -Infinity;
  private identified = false;
  private taskLimit = TASKS_PER_EXCHANGE;
  private nextCallAt = 0;
  private sent = 0;
  private deferred = false;
  private closed = false;

  constructor(
    readonly link: Link,
    private readonly local: LocalNode,
    private readonly context: MeshContext,
  ) {
    const { clock } = local.registry;
    this.answeredAt = clock.monotonicMs();
    this.splits = new SplitProgress(local.splitFeed);
    this.queue = new TaskQueue(clock, context.rules);
    this.health = new PeerHealth(link.url, clock, context.log);
    this.remoteClock = new RemoteClock(clock);
  }

  get responsive(): boolean {
    const waitedMs = this.now - (this.inFlightSince[0] ?? Infinity);
    return this.kind === 'muster' && this.health.reachable === true && waitedMs < RESPONSIVE_MS;
  }

  get state(): PeerState {
    const { reachable = false, lastContactAt, lastError } = this.health;
    const { lagMs, size: queued, dropped } = this.queue;
    const kind = this.kind === 'self' ? 'muster' : this.kind;
    return {
      url: this.link.url,
      kind,
      reachable,
      lastContactAt,
      lagMs,
      queued,
      sent: this.sent,
      dropped,
      lastError,
    };
  }

  private get now(): number {
    return this.local.registry.clock.monotonicMs();
  }

  /**
   * Queues work for the peer. A write is sent at once unless a request is in flight. Heartbeats wait for the next
   * tick, so that many of them share one request.
   */
  offer(key: string, app: string, id: string, work: number): void {
    if (this.kind === 'self' || (this.kind === 'eureka' && !(work & EUREKA_WORK))) return;
    this.queue.add(key, app, id, work);
    if (isWrite(work)) this.sendSoon();
  }

  /** Sends the waiting writes and splits once the current I/O events have been handled, unless a request is in flight. */
  sendSoon(): void {
    if (this.deferred) return;
    this.deferred = true;
    this.context.defer(() => {
      this.deferred = false;
      this.sendIfDue(false);
    });
  }

  tick(): void {
    this.queue.expire();
    this.sendIfDue(this.queue.size > 0 || this.now >= this.nextCallAt);
  }

  /**
   * Calls the URL again if it led to this node itself, because its host name may since have been assigned to another
   * node.
   */
  recheckIfSelf(): void {
    if (this.kind === 'self') this.nextCallAt = 0;
  }

  close(): void {
    this.closed = true;
  }

  private sendIfDue(due: boolean): void {
    if (this.closed || this.health.paused) return;
    const isUrgent = this.queue.writeCount > 0 || this.splits.isAhead || this.splits.isBehind;
    if (this.inFlightSince.length === 0 && (due || isUrgent)) void this.send();
    // An additional request is sent in parallel only when a full batch is waiting, so a peer that keeps up gets one
    // request at a time.
    const { maxThreadsForPeerReplication: most } = this.context.rules;
    const full = this.kind === 'eureka' ? TASKS_PER_BATCH : TASKS_PER_EXCHANGE;
    for (let left = most - this.inFlightSince.length; left > 0 && this.queue.size >= full; left--) {
      const waiting = this.queue.size;
      if (this.identified && this.health.reachable && this.taskLimit >= full) void this.send();
      if (this.queue.size === waiting) return;
    }
  }

  private async send(): Promise<void> {
    const startedAt = this.now;
    this.inFlightSince.push(startedAt);
    const { tasks, done } =
      this.identified && this.nodeId ? this.sendExchange(this.nodeId) : this.sendEurekaBatch();
    try {
      if (await done) this.delivered(tasks);
      else this.queue.putBack(tasks);
    } catch (error) {
      if (!this.closed) this.undelivered(tasks, error);
    }
    this.inFlightSince.splice(this.inFlightSince.indexOf(startedAt), 1);
    if (this.closed) return;
    this.local.advanceStartUp();
    this.sendIfDue(this.kind === 'muster' && this.identified && !this.remoteClock.known);
  }

  private delivered(tasks: Task[]): void {
    this.queue.finish(tasks);
    this.sent += tasks.length;
    if (tasks.length > 0) this.taskLimit = Math.min(2 * this.taskLimit, TASKS_PER_EXCHANGE);
  }

  /**
   * Puts the tasks of a failed request back into the queue. If the peer rejected the content, the batch size is halved
   * each time, until the task at fault is sent alone and can be dropped.
   */
  private undelivered(tasks: Task[], error: unknown): void {
    if (tasks.length > 0 && error instanceof StatusError && REJECTION_STATUSES.has(error.status)) {
      this.health.refused(error);
      this.taskLimit = Math.ceil(tasks.length / 2);
      if (tasks.length === 1) return this.queue.giveUp(tasks);
    } else if (this.kind !== 'self') {
      this.health.failed(error);
      this.identified = false;
      this.nextCallAt = 0;
    }
    this.queue.putBack(tasks);
  }

  private sendEurekaBatch(): PendingRequest {
    const { registry } = this.local;
    const items: ReplicationItem[] = [];
    const add = (task: Task): boolean => {
      items.push(...itemsFor(registry, task));
      return items.length < TASKS_PER_BATCH;
    };
    const tasks = this.identified ? this.queue.take(this.taskLimit, add) : [];
    this.nextCallAt = this.kind === 'self' ? Infinity : this.now + IDLE_CALL_INTERVAL_MS;
    const sending = this.link.send({ method: 'POST', path: BATCH_PATH, body: encodeBatch(items) });
    const done = sending.then(({ text, nodeId }) => {
      const results = decodeBatchResults(text);
      if (this.closed) return true;
      this.identify(nodeId);
      if (nodeId) return false;
      this.health.succeeded('Eureka');
      if (this.now - this.musterAnsweredAt > SHUTDOWN_MS) registry.splitless.note('eureka');
      this.answeredAt = this.now;
      const { syncWhenTimestampDiffers } = this.context.rules;
      if (results.length === items.length) {
        items.forEach((item, index) =>
          followUp(registry, this.queue, item, results[index]!, syncWhenTimestampDiffers),
        );
      }
      return true;
    });
    return { tasks, done };
  }

  private sendExchange(to: string): PendingRequest {
    const { registry, relay, splitFeed } = this.local;
    const startedAt = this.now;
    const sentAt = this.remoteClock.atLeast;
    const { batch, tasks } = relay.pack(this.remoteClock.known ? this.queue : undefined, this.taskLimit);
    const { splits, confirm } = this.splits.request(to);
    const body = encodeMessage({ ...batch, to, sentAt, splits, polls: this.context.polls?.report() });
    const done = this.link.send({ method: 'POST', path: EXCHANGE_PATH, body }).then(({ text }) => {
      const reply = decodeExchangeReply(text, relay.warn, splitFeed.warn);
      if (this.closed) return true;
      if (reply.from !== this.nodeId) this.identify(reply.from);
      if (this.kind === 'self') return true;
      this.remoteClock.note(reply.clock);
      this.health.succeeded('Muster');
      this.answeredAt = this.now;
      this.musterAnsweredAt = this.now;
      this.context.polls?.merge(reply.polls);
      this.phase = reply.phase;
      this.openMs = reply.openMs;
      const eager = reply.callAgain || this.local.phase === 'looking';
      this.nextCallAt = eager ? 0 : this.now + IDLE_CALL_INTERVAL_MS;
      if (reply.from === to) confirm();
      if (reply.splits) this.splits.takeReply(reply.splits, reply.from);
      else registry.splitless.note('earlier-release');
      relay.unpack(reply, this.now - startedAt, this);
      if (reply.digest !== undefined && this.local.phase === 'open') this.compareWith(reply.digest);
      return reply.from === to;
    });
    return { tasks, done };
  }

  private compareWith(digest: number): void {
    this.antiEntropy ??= new AntiEntropy(this.local.registry, this.local.digest, this.link, this);
    this.antiEntropy.consider(digest).catch((error: unknown) => this.health.note(error));
  }

  private identify(nodeId: string | undefined): void {
    const { registry } = this.local;
    const isSelf = nodeId === registry.nodeId;
    if (nodeId !== this.nodeId) {
      this.remoteClock = new RemoteClock(registry.clock);
      this.splits = new SplitProgress(this.local.splitFeed);
    }
    if (nodeId !== this.nodeId && this.nodeId) registry.noteNodeEnded(this.nodeId);
    this.kind = isSelf ? 'self' : nodeId ? 'muster' : 'eureka';
    this.nodeId = isSelf ? undefined : nodeId;
    this.identified = !isSelf;
    this.nextCallAt = isSelf ? Infinity : nodeId ? 0 : this.nextCallAt;
    if (isSelf) this.queue.clear();
  }
}
