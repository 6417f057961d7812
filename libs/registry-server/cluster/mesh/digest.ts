import { InvalidDocumentError } from '#protocol';
import type { InstanceRecord, Stamp } from '../../registry/record.js';
import type { MeshPort } from '../../registry/replication-port.js';
import type { SharedRecord } from '../../registry/replica.js';

/**
 * The number of buckets and the hash functions below are part of the peer protocol. Nodes that differed in them could
 * never find their checksums equal.
 */
const BUCKETS = 4096;
const INDEXED_PER_STEP = 5000;

/**
 * Checksums with which two nodes find out cheaply whether, and where, their registries differ. Each record, including
 * that of a cancelled instance, falls into a bucket by its name. The digest keeps the sum of the records' fingerprints
 * for each bucket and in total, and updates the sums at every change.
 */
export class Digest {
  private readonly sums = Buffer.alloc(4 * BUCKETS);
  private readonly buckets = new Map<number, InstanceRecord[]>();
  private sum = 0;
  private unindexed: Iterator<SharedRecord> | undefined;

  constructor(registry: MeshPort) {
    this.unindexed = registry.shareAll();
    registry.changes.subscribe(({ record, cause }) => this.update(record, cause !== 'expire'));
    registry.forgottenTombstones.subscribe((record) => this.update(record, false));
    this.step();
  }

  /**
   * The checksum of the whole registry. It is `undefined` until `step` has indexed all the records that existed when
   * the digest was created.
   */
  get total(): number | undefined {
    return this.unindexed ? undefined : this.sum;
  }

  step(): void {
    for (let count = 0; this.unindexed && count < INDEXED_PER_STEP; count++) {
      const next = this.unindexed.next();
      if (next.done) this.unindexed = undefined;
      else this.update(next.value.record, true);
    }
  }

  recordsIn(bucket: number): readonly InstanceRecord[] {
    return this.buckets.get(bucket) ?? [];
  }

  encodeSums(): string {
    return this.sums.toString('base64');
  }

  /**
   * Yields the buckets whose sums differ from `encoded`, the result of another node's `encodeSums`. It starts at the
   * bucket `first` and wraps around.
   */
  *differences(encoded: string, first: number): Generator<number> {
    const theirs = Buffer.from(encoded, 'base64');
    if (theirs.length !== this.sums.length) throw new InvalidDocumentError('The digest has the wrong length');
    for (let turn = 0; turn < BUCKETS; turn++) {
      const bucket = (first + turn) % BUCKETS;
      if (theirs.readInt32LE(4 * bucket) !== this.sums.readInt32LE(4 * bucket)) yield bucket;
    }
  }

  private update(record: InstanceRecord, held: boolean): void {
    const bucket = (finish(hashName(record)) >>> 0) % BUCKETS;
    const records = this.buckets.get(bucket) ?? [];
    const index = records.findIndex(({ app, id }) => id === record.id && app === record.app);
    const [previous] = index < 0 ? [] : records.splice(index, 1);
    if (held) records.push(record);
    this.buckets.set(bucket, records);
    const change = (held ? fingerprint(record) : 0) - (previous ? fingerprint(previous) : 0);
    this.sums.writeInt32LE((this.sums.readInt32LE(4 * bucket) + change) | 0, 4 * bucket);
    this.sum = (this.sum + change) | 0;
  }
}

/**
 * Returns a hash of a record's name and of its stamps, which say when and on which node each part was written. Every
 * write makes a new stamp, so the content itself need not be hashed.
 */
export function fingerprint(record: InstanceRecord): number {
  return finish([record.version, record.override, record.suspicion].reduce(hashStamp, hashName(record)));
}

function hashName({ app, id }: InstanceRecord): number {
  return hashText(hashText(1, app), id);
}

function hashStamp(hash: number, stamp: Stamp | undefined): number {
  return stamp ? hashText(mix(mix(hash, stamp.at), stamp.at / 2 ** 32), stamp.node) : mix(hash, 0);
}

function hashText(seed: number, text: string): number {
  let hash = mix(seed, text.length);
  for (let index = 0; index < text.length; index++) hash = mix(hash, text.charCodeAt(index));
  return hash;
}

function mix(hash: number, value: number): number {
  const product = Math.imul(hash ^ value, 0x9e3779b1);
  return product ^ (product >>> 15);
}

function finish(hash: number): number {
  return mix(mix(hash, 1), 2);
}
