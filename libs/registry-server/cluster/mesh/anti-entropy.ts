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

/** Finds what differs between this node and one peer, and queues it to be sent and to be asked for. */
export class AntiEntropy {
  private dueAt = 0;
  private firstBucket = 0;
  /** The two digests at the start of a round that left work for the next. */
  private unfinishedAt: string | undefined;
  private busy = false;

  constructor(
    private readonly registry: MeshPort,
    private readonly digest: Digest,
    private readonly link: Link,
    private readonly peer: ReplicationTarget,
  ) {}

  /** Starts a round if one is due. Rounds follow each other without a pause while they get somewhere. */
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

  /** True when it found work and there is more to find. */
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

/** The other half of a round: this node's holdings in as many of the differing buckets as one reply has room for. */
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

function hasLapsed(registry: MeshPort, { app, id, instance }: InstanceRecord): boolean {
  const ageMs = registry.share(app, id)?.ageMs ?? Infinity;
  if (instance) return ageMs > lifetimeMs(instance);
  // Nodes that have no room for more would hand each other the tombstones that they have just forgotten.
  return ageMs > TOMBSTONE_RETENTION_MS || registry.areTombstonesFull;
}
