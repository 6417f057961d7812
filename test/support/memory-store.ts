import { pause } from '#registry-server/cluster/redis/pause';
import { RedisTime } from '#registry-server/cluster/redis/redis-time';
import { LATE_PAGE, LEADER_TERM_MS, LONGEST_GAP_MS } from '#registry-server/cluster/redis/scripts';
import {
  type Checkpoint,
  type ClusterState,
  type Lease,
  type Nominee,
  type RecordSummary,
  SPLIT_KEY_PREFIX,
  type SplitSwap,
  type Store,
  type StoredSplit,
  type StoreRules,
  type StreamHolder,
  type SyncRequest,
  type Write,
} from '#registry-server/cluster/redis/store';
import { REPORT_MAX_AGE_MS } from '#registry-server/registry/failure-reports';
import { type InstanceRecord, mergeRecords } from '#registry-server/registry/record';
import { TOMBSTONE_RETENTION_MS } from '#registry-server/registry/tombstones';
import type { Clock } from '#common';

interface Stored {
  readonly head: string;
  record: string;
  /** The time of the instance's latest heartbeat or registration, or of its cancellation. */
  at: number;
}

/** Everything that a Redis server holds for one registry. */
class Data {
  epoch = 0;
  seq = 0;
  syncedAt = 0;
  completeSince = 0;
  watermark = 0;
  renewals = 0;
  polledAt = 0;
  knownSince = Infinity;
  restoringAt = 0;
  isRestored = false;
  leader: { node: string; at: number } | undefined;
  /** True from the loss of the records or the splits until a node's `hello` has noticed it. */
  hasLostRecords = false;
  readonly records = new Map<string, Stored>();
  readonly splits = new Map<string, string>();
  readonly nodes = new Map<string, number>();
  readonly reports = new Map<string, number>();
  readonly streams = new Map<string, StreamHolder>();
  changes: { seq: number; summary: RecordSummary }[] = [];
}

/**
 * Stands in for a Redis server in tests that start none. `store-contract.ts` runs the same tests on this class and on a real
 * Redis. Two things are left out: nodes of earlier releases, and the limits on the number of tombstones and reports.
 */
export class MemoryRedis {
  data = new Data();
  evictionPolicy: string | undefined = 'noeviction';
  /** Wakes the stores that are waiting for a change. */
  readonly waiting = new Set<AbortController>();

  /** Redis's clock is the wall clock of `clock`. */
  constructor(readonly clock: Clock) {}

  /** `beforeCall` may throw in order to make a call fail, as it would on a broken connection. */
  connect(node: string, rules: StoreRules, beforeCall = () => {}): Store {
    return new MemoryStore(this, node, rules, beforeCall);
  }

  /** Loses everything, as Redis does on `FLUSHALL` or on a restart without a snapshot. */
  flush() {
    this.data = new Data();
  }

  /** Loses the records but not the list of nodes, as Redis may when it evicts keys to free memory. */
  loseRecords() {
    this.data.hasLostRecords = this.data.records.size > 0;
    this.data.records.clear();
  }

  loseSplits() {
    this.data.hasLostRecords ||= this.data.splits.size > 0;
    this.data.splits.clear();
  }
}

/** Returns how long after a heartbeat the instance counts as silent, or 0 if it was cancelled. */
const termOf = (head: string): number => JSON.parse(head)[7];

/** Rebuilds as much of a record from its head as `mergeRecords` looks at. */
function stampsOf(head: string) {
  const [rank, at, node, overrideAt, overrideNode, suspicionAt, suspicionNode] = JSON.parse(head);
  return {
    version: { rank, at, node },
    override: overrideNode ? { at: overrideAt, node: overrideNode } : undefined,
    suspicion: suspicionNode ? { at: suspicionAt, node: suspicionNode } : undefined,
  } as InstanceRecord;
}

/** Sorts members as a Redis sorted set does: by score, and then by name. */
const byScore = (members: Iterable<[string, number]>) =>
  [...members].sort(([a, aScore], [b, bScore]) => aScore - bScore || (a < b ? -1 : 1));

class MemoryStore implements Store {
  readonly time = new RedisTime();
  epoch = 0;
  private deliveredUpTo = 0;

  constructor(
    private readonly redis: MemoryRedis,
    private readonly node: string,
    private readonly rules: StoreRules,
    private readonly beforeCall: () => void,
  ) {}

  private get data() {
    return this.redis.data;
  }

  private get now() {
    return this.redis.clock.wallMs();
  }

  private get hasGap() {
    return Math.abs(this.now - this.data.syncedAt) > LONGEST_GAP_MS;
  }

  async hello(checkpoint: Checkpoint) {
    this.beforeCall();
    const { data, now } = this;
    const isNew = data.epoch === 0;
    const isSame = data.epoch === checkpoint.epoch;
    const foundLoss =
      data.hasLostRecords ||
      (isNew && checkpoint.epoch > 0) ||
      (isSame && (data.seq < checkpoint.position || this.isMissingFromNodes(checkpoint.deliveredUpTo)));
    if (isNew || foundLoss) {
      data.epoch = Math.max(now, checkpoint.epoch + 1, data.epoch + 1);
      data.isRestored = false;
      data.hasLostRecords = false;
      data.changes = [];
      data.completeSince = now;
      this.dropTimedOutNodes();
    }
    const isOtherEpoch = checkpoint.epoch > 0 && checkpoint.epoch !== data.epoch;
    const toList = [this.node];
    if (isOtherEpoch || this.hasGap || data.syncedAt < checkpoint.syncedAt) {
      data.completeSince = now;
      if (isSame || now - data.epoch < this.rules.nodeTimeout) toList.push(...checkpoint.nodes);
    }
    for (const node of toList) if (!data.nodes.has(node)) data.nodes.set(node, now);
    data.syncedAt = now;
    this.epoch = data.epoch;
    this.observeTime();
    const isEstablished = data.isRestored || now - data.epoch > TOMBSTONE_RETENTION_MS;
    return { seq: data.seq, watermark: data.watermark, isEstablished, foundLoss };
  }

  async evictionPolicy() {
    return this.redis.evictionPolicy;
  }

  async sync(request: SyncRequest): Promise<ClusterState> {
    this.requireSession();
    const { data, now, node } = this;
    if (this.hasGap) data.completeSince = now;
    const unknown = this.takeHeartbeats(request.heartbeats);
    data.renewals += request.renewals;
    for (const key of request.reports) data.reports.set(key, now);
    this.takeClaims(request.claims);
    data.nodes.set(node, Math.max(data.nodes.get(node) ?? -Infinity, Math.min(now, request.deliveredAt)));
    if (now - data.completeSince > this.rules.nodeTimeout) this.dropTimedOutNodes();
    data.watermark = Math.min(now, byScore(data.nodes)[0]?.[1] ?? request.deliveredAt);
    data.polledAt = Math.max(data.polledAt, Math.min(now, request.polledAt));
    data.knownSince = Math.min(data.knownSince, now, request.knownSince);
    data.syncedAt = now;
    if (request.restoring) data.restoringAt = now;
    if (request.restored) data.isRestored = true;
    const isLeader =
      request.candidate && (data.leader?.node === node || now - (data.leader?.at ?? 0) > LEADER_TERM_MS);
    if (isLeader) this.lead();

    const late = byScore(this.leases()).filter(([, at]) => at > request.lateAfter && at <= data.watermark);
    const lateUpTo = late[LATE_PAGE]?.[1] ?? data.watermark;
    this.deliveredUpTo = data.nodes.get(node) ?? 0;
    this.observeTime();
    const { seq, watermark, completeSince, renewals, polledAt, knownSince, restoringAt, isRestored } = data;
    return {
      now,
      seq,
      watermark,
      liveWatermark: this.liveWatermark(),
      completeSince,
      renewals,
      polledAt,
      knownSince,
      restoringAt,
      isRestored,
      isLeader,
      deliveredUpTo: this.deliveredUpTo,
      nodes: byScore(data.nodes),
      unknown,
      late: late.filter(([, at]) => at <= lateUpTo),
      lateUpTo,
      answers: request.asked.map((key) => this.silentAt(key)),
      holders: request.asked.map((key) => data.streams.get(key)),
      reported: byScore(data.reports).flatMap(([key, at]) => (at >= request.reportedFrom ? [key] : [])),
      earlierSyncAt: 0,
    };
  }

  async write(writes: readonly Write[]) {
    this.requireSession();
    const refused: string[] = [];
    for (const [key, head, claimedAt, record] of writes) {
      const old = this.data.records.get(key);
      const staysRegistered = old !== undefined && termOf(old.head) > 0 && termOf(head) > 0;
      const at = Math.max(Math.min(this.now, claimedAt), staysRegistered ? old.at : -Infinity);
      const written = stampsOf(head);
      if (old?.head === head) {
        if (staysRegistered) old.at = at;
        if (record.length > old.record.length) old.record = record;
      } else if (old && mergeRecords(written, stampsOf(old.head)) !== written) {
        refused.push(key);
      } else {
        this.data.records.set(key, { head, record, at });
        this.announce([key, head, at]);
      }
    }
    return refused;
  }

  async fetch(keys: readonly string[]) {
    this.requireSession();
    return keys.map((key): [string, number] | null => {
      const stored = this.data.records.get(key);
      return stored ? [stored.record, stored.at] : null;
    });
  }

  async *scan() {
    this.requireSession();
    yield Array.from(this.data.records, ([key, { head, at }]): RecordSummary => [key, head, at]);
  }

  async evict(nominees: readonly Nominee[]) {
    this.requireSession();
    const { data } = this;
    if (data.leader?.node !== this.node || this.hasGap) return [];
    for (const [key, lifetimeMs] of nominees) {
      const stored = data.records.get(key);
      if (!stored || termOf(stored.head) === 0) continue;
      const heardAt = Math.max(stored.at, data.completeSince);
      if (heardAt + termOf(stored.head) > data.watermark || heardAt + lifetimeMs >= this.liveWatermark())
        continue;
      this.forget(key);
      this.announce([key, '', this.now]);
    }
    return nominees.map(([key]) => key).filter((key) => !data.records.has(key));
  }

  async leave() {
    this.deliveredUpTo = 0;
    this.requireSession();
    this.data.nodes.delete(this.node);
    if (this.data.leader?.node === this.node) this.data.leader = undefined;
  }

  async changesAfter(position: number) {
    this.beforeCall();
    const following = () => this.data.changes.filter(({ seq }) => seq > position);
    if (following().length === 0) {
      const waiter = new AbortController();
      this.redis.waiting.add(waiter);
      await pause(this.rules.timeout / 4, waiter.signal).catch(() => undefined);
      this.redis.waiting.delete(waiter);
      this.beforeCall();
    }
    const changes = following();
    if (changes[0] && changes[0].seq !== position + 1) return undefined;
    return changes.map(({ summary }) => summary);
  }

  async listSplits() {
    this.requireSession();
    return [...this.data.splits.keys()];
  }

  async fetchSplits(apps: readonly string[]) {
    this.requireSession();
    return apps.map((app): StoredSplit | null => {
      const record = this.data.splits.get(app);
      return record === undefined ? null : [record, record];
    });
  }

  async swapSplits(swaps: readonly SplitSwap[]): Promise<[string[], number]> {
    this.requireSession();
    const { splits } = this.data;
    const refused = swaps.filter(([app, tag]) => (splits.get(app) ?? '') !== tag).map(([app]) => app);
    for (const [app, , record] of swaps.filter(([name]) => !refused.includes(name))) {
      if (record === '') {
        splits.delete(app);
      } else {
        splits.set(app, record);
        this.announce([SPLIT_KEY_PREFIX + app, '', this.now]);
      }
    }
    return [refused, splits.size];
  }

  private requireSession() {
    this.beforeCall();
    const { epoch, hasLostRecords } = this.data;
    if (epoch !== this.epoch || hasLostRecords || this.isMissingFromNodes(this.deliveredUpTo))
      throw new Error('RESET Redis has lost data');
  }

  private isMissingFromNodes(deliveredUpTo: number) {
    return this.now - deliveredUpTo < this.rules.nodeTimeout && !this.data.nodes.has(this.node);
  }

  private observeTime() {
    const localNow = this.redis.clock.monotonicMs();
    this.time.observe(this.now, localNow, localNow);
  }

  /** Renews the leases, and returns the keys of the instances that are not registered. */
  private takeHeartbeats(heartbeats: readonly Lease[]) {
    const unknown: string[] = [];
    for (const [key, silentAt] of heartbeats) {
      const stored = this.data.records.get(key);
      if (stored && termOf(stored.head) > 0) stored.at = Math.max(stored.at, silentAt - termOf(stored.head));
      else unknown.push(key);
    }
    return unknown;
  }

  private takeClaims(claims: SyncRequest['claims']) {
    const { records, streams } = this.data;
    for (const [key, state] of claims) {
      if (state !== 'ended' && records.has(key)) streams.set(key, { node: this.node, state });
      if (state === 'ended' && streams.get(key)?.node === this.node) streams.delete(key);
    }
  }

  /** Renews this node's term as the eviction leader, and deletes old reports and tombstones as the leader does. */
  private lead() {
    const { data, now } = this;
    data.leader = { node: this.node, at: now };
    for (const [key, at] of data.reports) if (at <= now - REPORT_MAX_AGE_MS) data.reports.delete(key);
    for (const [key, { head, at }] of data.records)
      if (termOf(head) === 0 && at <= now - TOMBSTONE_RETENTION_MS) this.forget(key);
  }

  private silentAt(key: string) {
    const stored = this.data.records.get(key);
    return stored && termOf(stored.head) > 0 ? stored.at + termOf(stored.head) : undefined;
  }

  private *leases(): Generator<Lease> {
    for (const key of this.data.records.keys()) {
      const silentAt = this.silentAt(key);
      if (silentAt !== undefined) yield [key, silentAt];
    }
  }

  private liveWatermark() {
    const slowest = byScore(this.data.nodes).find(([, at]) => at >= this.now - LONGEST_GAP_MS);
    return Math.max(this.data.watermark, slowest?.[1] ?? 0);
  }

  private dropTimedOutNodes() {
    for (const [node, at] of this.data.nodes)
      if (at <= this.now - this.rules.nodeTimeout) this.data.nodes.delete(node);
  }

  private forget(key: string) {
    this.data.records.delete(key);
    this.data.streams.delete(key);
  }

  private announce(summary: RecordSummary) {
    const { data } = this;
    data.seq++;
    data.changes.push({ seq: data.seq, summary });
    if (data.changes.length > this.rules.streamLength) data.changes.shift();
    for (const waiter of this.redis.waiting) waiter.abort();
  }
}
