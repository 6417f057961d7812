import { type Clock, Slicer, type Steps } from '#common';
import { type Instance, StatusCounts, type Style, syntaxOf } from '#protocol';
import { DEFAULT_MAX_REGISTRY_BYTES, TOMBSTONE_SHARE } from '../settings/memory.js';
import type { CacheSettings } from './cache-settings.js';
import { PagedIndex, type PageSnapshot } from './paged-index.js';
import type { Built, CachedBody, Documents, Source } from './document.js';
import { DocumentStore } from './document-store.js';
import { ListWriter, type RenewalLookup } from './list-writer.js';
import { VipIndex } from './vip-index.js';

export type ListKind = 'all' | 'delta' | 'application' | 'vip';

const FULL_VERSION = 1;
const VIP_VERSION = -1;
/**
 * When the delta holds this many more instances than the registry does, the changes from the older half of
 * the time that it covers are dropped early to save memory. A client that misses a deletion in this way sees
 * that its hash (the count of instances by status) differs from the server's, and fetches the full list.
 */
const MAX_DELETED_IN_DELTA = 250_000;

/** Says which instances one list document contains, and how the document is written. */
interface ListDefinition {
  revision(): number | undefined;
  snapshots(now: number): PageSnapshot[];
  /**
   * Returns the steps that encode the document. This is called in the same turn of the event loop as
   * `snapshots`, so the registry's hash (its count of instances by status), if read during the call, matches
   * the snapshots. The returned steps may run in later turns.
   */
  write(snapshots: PageSnapshot[]): Steps<CachedBody>;
}

/**
 * Caches the encoded answers to Eureka's list requests: the full list, the delta of recent changes, one
 * application, and one virtual address (VIP). The owner reports every change of an instance through `apply`.
 *
 * Instances are kept in pages, and each page is encoded separately. A change only discards the encoding of
 * one page, and a read encodes those pages again and joins them with the rest, so encoding costs in
 * proportion to what changed.
 */
export class DocumentCache implements Documents {
  readonly stats: Record<ListKind, { hits: number; misses: number }> = {
    all: { hits: 0, misses: 0 },
    delta: { hits: 0, misses: 0 },
    application: { hits: 0, misses: 0 },
    vip: { hits: 0, misses: 0 },
  };
  private readonly listed: PagedIndex;
  /**
   * The content of the delta: the latest change of each instance that changed recently, deletions included.
   */
  private readonly changed: PagedIndex;
  private readonly counts = new StatusCounts();
  private readonly vips = new VipIndex('vipAddress');
  private readonly secureVips = new VipIndex('secureVipAddress');
  private readonly store: DocumentStore;
  private readonly writers = new Map<string, ListWriter>();
  private readonly slicer: Slicer;
  private readonly lifetimeMs: number;
  private sweptAt: number;
  private deltaStartsAt: number;
  private sweeping: Built<void> = undefined;

  constructor(
    private readonly clock: Clock,
    private readonly settings: CacheSettings,
    private readonly lastRenewedAt: RenewalLookup = () => undefined,
    private readonly maxDeleted: number = MAX_DELETED_IN_DELTA,
    maxRegistryBytes: number = DEFAULT_MAX_REGISTRY_BYTES,
  ) {
    this.lifetimeMs = settings.responseCacheAutoExpirationInSeconds * 1000;
    this.listed = new PagedIndex(this.lifetimeMs);
    this.changed = new PagedIndex(this.lifetimeMs, maxRegistryBytes * TOMBSTONE_SHARE);
    this.store = new DocumentStore(maxRegistryBytes);
    this.slicer = new Slicer(clock);
    this.sweptAt = clock.monotonicMs();
    this.deltaStartsAt = this.sweptAt;
  }

  /**
   * The number of instances in the delta, which is the list of recent changes that Eureka clients poll for.
   */
  get deltaSize(): number {
    return this.changed.size;
  }

  /** The number of encoded documents in the cache. */
  get size(): number {
    return this.store.size;
  }

  /**
   * Records that an instance was added, changed or removed. `before` is used only to identify an instance
   * that was removed, in which case `after` is `undefined`.
   */
  apply(before: Instance | undefined, after: Instance | undefined): void {
    const replaced = after ? this.listed.put(after) : before && this.listed.remove(before.app, before.id);
    this.counts.move(replaced?.status, after?.status);
    this.vips.move(replaced, after);
    this.secureVips.move(replaced, after);
    if (this.settings.disableDelta) return;
    const change = after ? asAdded(after) : replaced && asDeleted(replaced, this.clock.wallMs());
    if (change) this.changed.put(change, this.clock.monotonicMs());
  }

  /**
   * Removes old changes from the delta and frees expired encodings, if that is due. Call it about once a
   * second.
   */
  tick(): Built<void> {
    const now = this.clock.monotonicMs();
    const overfull = this.changed.size > this.listed.size + this.maxDeleted;
    const due = now - this.sweptAt >= this.settings.deltaRetentionTimerIntervalInMs;
    if (this.sweeping || !(due || overfull)) return this.sweeping;
    this.sweptAt = now;
    this.deltaStartsAt = Math.max(this.deltaStartsAt, now - this.settings.retentionTimeInMSInDeltaQueue);
    if (overfull) this.deltaStartsAt = (this.deltaStartsAt + now) / 2;
    const sweep = this.slicer.run(this.sweep(now));
    if (sweep instanceof Promise)
      this.sweeping = sweep.finally(() => {
        this.sweeping = undefined;
      });
    return this.sweeping;
  }

  all(style: Style, gzip: boolean): Built<CachedBody> {
    const writer = this.writerFor(style, gzip);
    return this.read('all', '', writer, () => ({
      revision: () => this.listed.revision,
      snapshots: (now) => this.listed.snapshots(now),
      write: (snapshots) => writer.applications(FULL_VERSION, this.counts.hash, snapshots),
    }));
  }

  delta(style: Style, gzip: boolean): Built<CachedBody> | undefined {
    if (this.settings.disableDelta) return undefined;
    const writer = this.writerFor(style, gzip);
    return this.read('delta', '', writer, () => ({
      revision: () => this.changed.revision,
      snapshots: (now) => this.changed.snapshots(now),
      // The delta's version number changes with every change to the registry, because the Python client
      // py-eureka-client skips a delta whose version and hash equal those of the last answer that it got,
      // even if that answer was a full list.
      write: (snapshots) =>
        writer.applications(FULL_VERSION + this.listed.revision, this.counts.hash, snapshots),
    }));
  }

  application(name: string, style: Style): Built<CachedBody> | undefined {
    if (this.listed.revisionOf(name) === undefined) return undefined;
    const writer = this.writerFor(style, false, true);
    return this.read('application', name, writer, () => ({
      revision: () => this.listed.revisionOf(name),
      snapshots: (now) => this.listed.snapshots(now, [name]),
      write: (snapshots) => writer.application(name, snapshots),
    }));
  }

  vip(name: string, secure: boolean, style: Style): Built<CachedBody> {
    const index = secure ? this.secureVips : this.vips;
    const writer = this.writerFor(style, false);
    // All virtual addresses that no instance has share one empty document, so that requests for invented
    // names cannot fill the cache.
    if (!index.has(name))
      return this.read('vip', '', writer, () => ({
        revision: () => 0,
        snapshots: () => [],
        write: () => writer.applications(VIP_VERSION, '', []),
      }));
    return this.read('vip', `${secure} ${name}`, writer, () => {
      const narrowed = new WeakMap<PageSnapshot, PageSnapshot>();
      return {
        revision: () => this.listed.revision,
        snapshots: (now) => this.listed.snapshots(now, index.applicationsOf(name)),
        *write(all: PageSnapshot[]): Steps<CachedBody> {
          const { hash, snapshots } = yield* index.select(name, all, narrowed);
          return yield* writer.applications(VIP_VERSION, hash, snapshots);
        },
      };
    });
  }

  private read(
    kind: ListKind,
    name: string,
    writer: ListWriter,
    definition: () => ListDefinition,
  ): Built<CachedBody> {
    const document = this.store.open(`${kind} ${writer.key} ${name}`, () => this.sourceOf(definition()));
    const body = document.current(this.clock.monotonicMs());
    this.stats[kind][body ? 'hits' : 'misses']++;
    return body ?? document.rebuild();
  }

  private sourceOf(definition: ListDefinition): Source {
    const { useReadOnlyResponseCache, responseCacheUpdateIntervalMs } = this.settings;
    return {
      stamp: useReadOnlyResponseCache
        ? () => Math.floor(this.clock.monotonicMs() / responseCacheUpdateIntervalMs)
        : () => definition.revision(),
      build: () => {
        const now = this.clock.monotonicMs();
        const snapshots = definition.snapshots(now);
        const oldest = snapshots.reduce((at, snapshot) => Math.min(at, snapshot.takenAt), now);
        return { body: this.slicer.run(definition.write(snapshots)), expiresAt: oldest + this.lifetimeMs };
      },
    };
  }

  private writerFor(style: Style, gzip: boolean, lone: boolean = false): ListWriter {
    const syntax = syntaxOf(style, lone);
    const form = (style.compact ? '-compact' : '') + (syntax === syntaxOf(style) ? '' : '-lone');
    const key = style.format + form + (gzip ? '.gz' : '');
    let writer = this.writers.get(key);
    if (!writer) {
      writer = new ListWriter(key, syntax, gzip, this.lastRenewedAt);
      this.writers.set(key, writer);
    }
    return writer;
  }

  private *sweep(now: number): Steps<void> {
    this.store.sweep(now);
    yield* this.changed.sweep(now, this.deltaStartsAt);
    yield* this.listed.sweep(now);
  }
}

/**
 * Gives a registered instance the action `ADDED`, unless it has `ADDED` or `MODIFIED` already. Eureka clients
 * ignore an entry of a delta that has no action, and would remove an instance whose action is `DELETED`.
 */
function asAdded(instance: Instance): Instance {
  const { actionType } = instance;
  return actionType === 'ADDED' || actionType === 'MODIFIED'
    ? instance
    : { ...instance, actionType: 'ADDED' };
}

function asDeleted(instance: Instance, at: number): Instance {
  return { ...instance, actionType: 'DELETED', evictedAt: at, lastUpdatedAt: at };
}
