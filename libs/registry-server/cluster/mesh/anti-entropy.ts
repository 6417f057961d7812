import { keyOf } from '#protocol';
import { TOMBSTONE_RETENTION_MS } from '../../registry/tombstones.js';
import { lifetimeMs } from '../../registry/entry.js';
import type { InstanceRecord } from '../../registry/record.js';
import type { MeshPort } from '../../registry/replication-port.js';
import { COMPARE_PATH } from '../shared/peer-protocol.js';
import { type Digest, fingerprint } from './digest.js';
import type { Link } from './link.js';
import { type CompareReply, type CompareRequest, decodeCompareReply, type Holding } from './messages.js';
import { type ReplicationTarget, TASKS_PER_EXCHANGE } from './relay.js';
import { Work } from './task-queue.js';

const REPAIR_INTERVAL_MS = 2000;
const BUCKETS_PER_ROUND = 512;

/**
 * Repairs differences between this node's registry and one peer's, such as those left by lost messages. Each round
 * compares checksums with the peer, and then queues the differing records to be sent or to be requested.
 */
export class AntiEntropy {
  private dueAt = 0;
  private firstBucket = 0;
  /**
   * Both nodes' checksums at the start of the last round, if that round left differences for the next. If either has
   * changed since, the repair is making progress.
   */
  private unfinishedAt: string | undefined;
  private busy = false;

  constructor(
    private readonly registry: MeshPort,
    private readonly digest: Digest,
    private readonly link: Link,
    private readonly peer: ReplicationTarget,
  ) {}

  /**
   * Starts a round of repair if the peer's checksum `theirs` differs from this node's and a round is due. No round
   * starts while many writes are still queued for the peer. The pause between rounds is skipped for as long as they
   * make progress.
   */
  async consider(theirs: number): Promise<void> {
    const ours = this.digest.total;
    const { queue } = this.peer;
    if (this.busy || ours === undefined || ours === theirs || queue.writeCount > TASKS_PER_EXCHANGE) return;
    const digests = `${ours} ${theirs}`;
    const advancing = this.unfinishedAt !== undefined && this.unfinishedAt !== digests;
    if (!advancing && this.registry.clock.monotonicMs() < this.dueAt) return;
    this.busy = true;
    this.unfinishedAt = undefined;
    try {
      const request: CompareRequest = { sums: this.digest.encodeSums(), firstBucket: this.firstBucket };
      const { text } = await this.link.send({
        method: 'POST',
        path: COMPARE_PATH,
        body: JSON.stringify(request),
      });
      if (this.reconcile(decodeCompareReply(text))) this.unfinishedAt = digests;
    } finally {
      this.busy = false;
      this.dueAt = this.registry.clock.monotonicMs() + REPAIR_INTERVAL_MS;
    }
  }

  /**
   * Queues the repairs that the peer's reply calls for. Returns true if there were some and more differences remain.
   */
  private reconcile({ buckets, holdings, nextBucket }: CompareReply): boolean {
    const repairs: [app: string, id: string, work: number][] = [];
    const both = Work.record | Work.askForRecord;
    for (const [app, id, theirFingerprint, lapsed] of holdings) {
      const ours = this.registry.share(app, id)?.record;
      if (ours ? fingerprint(ours) !== theirFingerprint : !lapsed)
        repairs.push([app, id, ours ? both : Work.askForRecord]);
    }
    const theirs = new Set(holdings.map(([app, id]) => keyOf(app, id)));
    for (const record of buckets.flatMap((bucket) => this.digest.recordsIn(bucket))) {
      const { app, id } = record;
      if (!theirs.has(keyOf(app, id)) && !hasLapsed(this.registry, record))
        repairs.push([app, id, Work.record]);
    }
    const { room } = this.peer.queue;
    for (const [app, id, work] of repairs.slice(0, Math.max(1, room))) {
      this.peer.offer(keyOf(app, id), app, id, work);
    }
    this.firstBucket = nextBucket ?? 0;
    return repairs.length > 0 && (nextBucket !== undefined || repairs.length > room);
  }
}

/**
 * Answers a peer's request in a round of repair. The reply lists this node's records in the buckets whose checksums
 * differ, for as many buckets as fit into one reply.
 */
export function compare(registry: MeshPort, digest: Digest, request: CompareRequest): CompareReply {
  const buckets: number[] = [];
  const holdings: Holding[] = [];
  for (const bucket of digest.differences(request.sums, request.firstBucket)) {
    if (buckets.length >= BUCKETS_PER_ROUND || holdings.length >= TASKS_PER_EXCHANGE) {
      return { buckets, holdings, nextBucket: bucket };
    }
    buckets.push(bucket);
    for (const record of digest.recordsIn(bucket)) {
      holdings.push([record.app, record.id, fingerprint(record), hasLapsed(registry, record)]);
    }
  }
  return { buckets, holdings, nextBucket: undefined };
}

/** Returns true if a record is too old to be worth sending to a node that lacks it. */
function hasLapsed(registry: MeshPort, { app, id, instance }: InstanceRecord): boolean {
  const ageMs = registry.share(app, id)?.ageMs ?? Infinity;
  if (instance) return ageMs > lifetimeMs(instance);
  // Tombstones, the records of cancelled instances, are not offered while this node's store of them is full. Otherwise
  // two full nodes would keep sending each other the tombstones that they had just dropped.
  return ageMs > TOMBSTONE_RETENTION_MS || registry.areTombstonesFull;
}
