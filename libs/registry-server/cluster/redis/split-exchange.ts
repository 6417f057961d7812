import { type Log, messageOf } from '#common';
import { InvalidDocumentError, printable } from '#protocol';
import { compareStamps } from '../../registry/record.js';
import { RegistryFullError } from '../../registry/registry-full.error.js';
import { encodeSplitRecord, type SplitRecord, splitRecordFromJson } from '../../registry/split-record.js';
import { MAX_SPLITS, type SplitTable } from '../../registry/split-table.js';
import type { SplitSwap, Store, StoredSplit } from './store.js';

const SPLITS_PER_CALL = 100;
/**
 * When Redis holds more records than this, a node deletes those of cleared splits that it has itself dropped for lack
 * of room. The margin keeps a full registry from doing that at every write.
 */
export const MAX_STORED_SPLITS: number = MAX_SPLITS + 500;

/**
 * Sends this node's splits to Redis, and applies Redis's to this node. Redis compares no stamps: a node reads the stored
 * record, and replaces it only if its own is later and nobody has written in between.
 */
export class SplitExchange {
  private storedCount = 0;
  private hasWarned = false;

  constructor(
    private readonly table: SplitTable,
    private readonly store: Store,
    private readonly log: Log,
  ) {}

  /** Takes the records of these applications from Redis. */
  async follow(apps: readonly string[]): Promise<void> {
    for (const page of pagesOf(apps)) {
      const found = await this.store.fetchSplits(page);
      page.forEach((app, index) => this.take(app, found[index]));
    }
  }

  /** Leaves both Redis and this node with the later of their two records of each of these applications. */
  async send(apps: readonly string[]): Promise<void> {
    await this.reconcile(apps);
    if (this.storedCount > MAX_STORED_SPLITS) await this.compare();
  }

  /** Does what `send` does for every application of which Redis or this node has a record. */
  async compare(): Promise<void> {
    const stored = await this.store.listSplits();
    await this.reconcile([...stored, ...Array.from(this.table.values(), ({ app }) => app)]);
  }

  private async reconcile(apps: readonly string[]): Promise<void> {
    for (let page of pagesOf(apps)) {
      while (page.length > 0) {
        const found = await this.store.fetchSplits(page);
        const swaps = page.flatMap((app, index) => this.swapsFor(app, found[index]));
        if (swaps.length === 0) break;
        [page, this.storedCount] = await this.store.swapSplits(swaps);
      }
    }
  }

  /** Takes Redis's record, and returns the swap that Redis needs, if it needs one. */
  private swapsFor(app: string, stored: StoredSplit | null | undefined): SplitSwap[] {
    const theirs = this.take(app, stored);
    const ours = this.table.get(app);
    const tag = stored?.[1] ?? '';
    if (!ours) return theirs && !theirs.split ? [[app, tag, '']] : [];
    return !theirs || compareStamps(ours, theirs) > 0 ? [[app, tag, encodeSplitRecord(ours)]] : [];
  }

  /** Merges Redis's record into the table. Returns it, unless it is damaged or the table is full of splits. */
  private take(app: string, stored: StoredSplit | null | undefined): SplitRecord | undefined {
    if (!stored) return undefined;
    try {
      const record = splitRecordFromJson(JSON.parse(stored[0]));
      if (record.app !== app) throw new InvalidDocumentError('The record names another application');
      this.table.merge(record, 'cluster');
      return record;
    } catch (error) {
      if (![InvalidDocumentError, SyntaxError, RegistryFullError].some((kind) => error instanceof kind))
        throw error;
      if (!this.hasWarned)
        this.log.warn(printable(`Skipped the split of ${app} in Redis, and maybe more: ${messageOf(error)}`));
      this.hasWarned = true;
      return undefined;
    }
  }
}

function* pagesOf(apps: readonly string[]): Generator<string[]> {
  const distinct = [...new Set(apps)];
  for (let start = 0; start < distinct.length; start += SPLITS_PER_CALL)
    yield distinct.slice(start, start + SPLITS_PER_CALL);
}
