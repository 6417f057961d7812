import { type Log, TokenBucket } from '#common';
import { printable } from '#protocol';
import { RegistryFullError } from '../../registry/registry-full.error.js';
import type { MeshPort } from '../../registry/replication-port.js';
import { encodeSplitRecord, type SplitRecord } from '../../registry/split-record.js';
import type { SplitPage, SplitRequest } from './messages.js';

/** The record that takes a page past this many characters is the last one in it. */
export const SPLIT_PAGE_CHARS = 64 * 1024;
const WARNING_INTERVAL_MS = 60_000;

interface Arrival {
  readonly number: number;
  /** The node that sent the record, which need not be sent it back. */
  readonly from: string | undefined;
}

/**
 * Numbers the records of splits in the order in which this node took them, so that one number says how many of them
 * another node has. Nothing is queued or compared: whatever follows that number is sent until it has arrived. The
 * numbers start afresh with each process, as the node's id does.
 */
export class SplitFeed {
  /** The number of the latest record. */
  latest: number = 0;
  private readonly arrivals = new WeakMap<SplitRecord, Arrival>();
  private readonly warnings: TokenBucket;
  private sender: string | undefined;

  constructor(
    private readonly registry: MeshPort,
    private readonly log: Log,
  ) {
    this.warnings = new TokenBucket(1, WARNING_INTERVAL_MS, registry.clock);
    for (const record of registry.splits.values()) this.add(record);
    registry.splits.changes.subscribe(({ record }) => this.add(record));
  }

  /** Returns the first of the records that follow the number `after`, for the node `reader`. */
  page(after: number, reader: string): SplitPage {
    const { latest } = this;
    const records: SplitRecord[] = [];
    let chars = 0;
    for (const { record, number, from } of after < latest ? this.following(after) : []) {
      if (from === reader) continue;
      records.push(record);
      chars += encodeSplitRecord(record).length;
      if (chars >= SPLIT_PAGE_CHARS) return { records, after, upTo: number, latest };
    }
    return { records, after, upTo: latest, latest };
  }

  /** Merges the records that the node `sender` has sent. Those that do not fit are left out with a warning. */
  take(records: readonly SplitRecord[], sender: string): void {
    this.sender = sender;
    for (const record of records) {
      try {
        this.registry.splits.merge(record, 'cluster');
      } catch (error) {
        if (!(error instanceof RegistryFullError)) throw error;
        this.warn(`${record.app}: ${error.message}`);
      }
    }
    this.sender = undefined;
  }

  readonly warn = (problem: string): void => {
    if (this.warnings.take()) this.log.warn(`Left out a split that a peer has: ${printable(problem)}`);
  };

  private add(record: SplitRecord): void {
    this.arrivals.set(record, { number: ++this.latest, from: this.sender });
  }

  private following(after: number): (Arrival & { readonly record: SplitRecord })[] {
    return [...this.registry.splits.values()]
      .map((record) => ({ record, ...this.arrivals.get(record)! }))
      .filter(({ number }) => number > after)
      .sort((a, b) => a.number - b.number);
  }
}

/**
 * How far this node and one process that it calls have got through each other's `SplitFeed`. The caller keeps both
 * numbers, because only it learns whether a request and its reply have arrived.
 */
export class SplitProgress {
  /** Whether the peer's latest reply showed that it has records which this node has yet to fetch. */
  isBehind: boolean = false;
  private taken = 0;
  private given = 0;
  /** No record is sent until a reply has shown that the peer's release knows splits. */
  private isUnderstood = false;

  constructor(private readonly feed: SplitFeed) {}

  /** Whether this node has records that the peer has yet to confirm. */
  get isAhead(): boolean {
    return this.isUnderstood && this.given < this.feed.latest;
  }

  /** Returns what the next request to `peer` says about splits, and the function to call once `peer` has answered it. */
  request(peer: string): { splits: SplitRequest; confirm(): void } {
    const { records, upTo } = this.isAhead ? this.feed.page(this.given, peer) : { records: [], upTo: 0 };
    return {
      splits: { records, taken: this.taken },
      confirm: () => {
        this.given = Math.max(this.given, upTo);
      },
    };
  }

  takeReply({ records, after, upTo, latest }: SplitPage, peer: string): void {
    this.isUnderstood = true;
    this.feed.take(records, peer);
    // A late reply to a request from before this object was made may start beyond what has been taken.
    if (after <= this.taken) this.taken = Math.max(this.taken, upTo);
    this.isBehind = this.taken < latest;
  }
}
