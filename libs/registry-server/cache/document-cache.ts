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
/** Beyond so many deletions the older half of the delta goes early; a client that missed one fetches in full. */
const MAX_DELETED_IN_DELTA = 250_000;

/** What one list consists of. */
interface ListDefinition {
  revision(): number | undefined;
  snapshots(now: number): PageSnapshot[];
  /** Called in the same turn as `snapshots`, so a hash read in the call agrees with them. Its steps may run later. */
  write(snapshots: PageSnapshot[]): Steps<CachedBody>;
}

/**
 * The list documents of any set of instances whose changes it is told. A change only marks a page; a read
 * encodes the marked pages and joins them with the rest, so both cost in proportion to what changed.
 */
export class DocumentCache implements Documents {
  readonly stats: Record<ListKind, { hits: number; misses: number }> = {
    all: { hits: 0, misses: 0 },
    delta: { hits: 0, misses: 0 },
    application: { hits: 0, misses: 0 },
    vip: { hits: 0, misses: 0 },
  };
  private readonly listed: PagedIndex;
  /** The latest change of each instance that changed lately, deletions included. */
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
    this.sweptAt = this.deltaStartsAt = clock.monotonicMs();
  }

  /** The number of instances in the delta. */
  get deltaSize(): number {
    return this.changed.size;
  }

  /** The number of documents held. */
  get size(): number {
    return this.store.size;
  }

  /** Follows one instance's change. `before` is needed only to name an instance that left. */
  apply(before: Instance | undefined, after: Instance | undefined): void {
    const replaced = after ? this.listed.put(after) : before && this.listed.remove(before.app, before.id);
    this.counts.move(replaced?.status, after?.status);
    this.vips.move(replaced, after);
    this.secureVips.move(replaced, after);
    if (this.settings.disableDelta) return;
    const change = after ? asAdded(after) : replaced && asDeleted(replaced, this.clock.wallMs());
    if (change) this.changed.put(change, this.clock.monotonicMs());
  }

  /** Call about once a second: it retires old changes and frees expired encodings when that is due. */
  tick(): Built<void> {
    const now = this.clock.monotonicMs();
    const overfull = this.changed.size > this.listed.size + this.maxDeleted;
    const due = now - this.sweptAt >= this.settings.deltaRetentionTimerIntervalInMs;
    if (this.sweeping || !(due || overfull)) return this.sweeping;
    this.sweptAt = now;
    this.deltaStartsAt = Math.max(this.deltaStartsAt, now - this.settings.retentionTimeInMSInDeltaQueue);
    if (overfull) this.deltaStartsAt = (this.deltaStartsAt + now) / 2;
    const sweep = this.slicer.run(this.sweep(now));
    if (sweep instanceof Promise) this.sweeping = sweep.finally(() => (this.sweeping = undefined));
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
      // py-eureka-client skips a delta whose version and hash equal those of its last answer, even a full one.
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
    // All unknown addresses share one document, so that asking for them fills no memory.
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
    if (!writer) this.writers.set(key, (writer = new ListWriter(key, syntax, gzip, this.lastRenewedAt)));
    return writer;
  }

  private *sweep(now: number): Steps<void> {
    this.store.sweep(now);
    yield* this.changed.sweep(now, this.deltaStartsAt);
    yield* this.listed.sweep(now);
  }
}

/** Clients ignore an entry of a delta that has no action, and drop one that says `DELETED`. */
function asAdded(instance: Instance): Instance {
  const { actionType } = instance;
  return actionType === 'ADDED' || actionType === 'MODIFIED'
    ? instance
    : { ...instance, actionType: 'ADDED' };
}

function asDeleted(instance: Instance, at: number): Instance {
  return { ...instance, actionType: 'DELETED', evictedAt: at, lastUpdatedAt: at };
}
