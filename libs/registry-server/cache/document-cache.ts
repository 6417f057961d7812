import type { Clock } from '#discovery-client/time/clock';
import { type Instance, StatusCounts, type Style, syntaxOf } from '#protocol';
import { DEFAULT_MAX_REGISTRY_BYTES, DEPARTED_SHARE } from '../registry/memory.js';
import type { CacheSettings } from './cache-settings.js';
import { Catalog } from './catalog.js';
import type { Source } from './document.js';
import { DocumentStore } from './document-store.js';
import { ListWriter, type RenewalLookup } from './list-writer.js';
import type { Built, CachedBody, Documents } from './documents.js';
import type { Sheet } from './sheet.js';
import { Slicer, type Steps } from './slicer.js';
import { VipIndex } from './vip-index.js';

export type ListKind = 'all' | 'delta' | 'application' | 'vip';

const FULL_VERSION = 1;
const VIP_VERSION = -1;
/** Beyond so many departures the older half of the delta goes early; a client that missed one fetches in full. */
const MAX_DEPARTED_IN_DELTA = 250_000;

/** What one list consists of. */
interface Recipe {
  revision(): number | undefined;
  sheets(now: number): Sheet[];
  /** Called in the same turn as `sheets`, so a hash read in the call agrees with them. Its steps may run later. */
  write(sheets: Sheet[]): Steps<CachedBody>;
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
  private readonly listed: Catalog;
  /** The latest change of each instance that changed lately, departures included. */
  private readonly changed: Catalog;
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
    private readonly maxDeparted: number = MAX_DEPARTED_IN_DELTA,
    maxRegistryBytes: number = DEFAULT_MAX_REGISTRY_BYTES,
  ) {
    this.lifetimeMs = settings.responseCacheAutoExpirationInSeconds * 1000;
    this.listed = new Catalog(this.lifetimeMs);
    this.changed = new Catalog(this.lifetimeMs, maxRegistryBytes * DEPARTED_SHARE);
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
    const change = after ? asArrival(after) : replaced && asDeparture(replaced, this.clock.wallMs());
    if (change) this.changed.put(change, this.clock.monotonicMs());
  }

  /** Call about once a second: it retires old changes and frees expired encodings when that is due. */
  tick(): Built<void> {
    const now = this.clock.monotonicMs();
    const overfull = this.changed.size > this.listed.size + this.maxDeparted;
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
      sheets: (now) => this.listed.sheets(now),
      write: (sheets) => writer.applications(FULL_VERSION, this.counts.hash, sheets),
    }));
  }

  delta(style: Style, gzip: boolean): Built<CachedBody> | undefined {
    if (this.settings.disableDelta) return undefined;
    const writer = this.writerFor(style, gzip);
    return this.read('delta', '', writer, () => ({
      revision: () => this.changed.revision,
      sheets: (now) => this.changed.sheets(now),
      // py-eureka-client skips a delta whose version and hash equal those of its last answer, even a full one.
      write: (sheets) => writer.applications(FULL_VERSION + this.listed.revision, this.counts.hash, sheets),
    }));
  }

  application(name: string, style: Style): Built<CachedBody> | undefined {
    if (this.listed.revisionOf(name) === undefined) return undefined;
    const writer = this.writerFor(style, false, true);
    return this.read('application', name, writer, () => ({
      revision: () => this.listed.revisionOf(name),
      sheets: (now) => this.listed.sheets(now, [name]),
      write: (sheets) => writer.application(name, sheets),
    }));
  }

  vip(name: string, secure: boolean, style: Style): Built<CachedBody> {
    const index = secure ? this.secureVips : this.vips;
    const writer = this.writerFor(style, false);
    // All unknown addresses share one document, so that asking for them fills no memory.
    if (!index.has(name))
      return this.read('vip', '', writer, () => ({
        revision: () => 0,
        sheets: () => [],
        write: () => writer.applications(VIP_VERSION, '', []),
      }));
    return this.read('vip', `${secure} ${name}`, writer, () => {
      const narrowed = new WeakMap<Sheet, Sheet>();
      return {
        revision: () => this.listed.revision,
        sheets: (now) => this.listed.sheets(now, index.applicationsOf(name)),
        *write(all: Sheet[]): Steps<CachedBody> {
          const { hash, sheets } = yield* index.select(name, all, narrowed);
          return yield* writer.applications(VIP_VERSION, hash, sheets);
        },
      };
    });
  }

  private read(kind: ListKind, name: string, writer: ListWriter, recipe: () => Recipe): Built<CachedBody> {
    const document = this.store.open(`${kind} ${writer.key} ${name}`, () => this.sourceOf(recipe()));
    const body = document.current(this.clock.monotonicMs());
    this.stats[kind][body ? 'hits' : 'misses']++;
    return body ?? document.rebuild();
  }

  private sourceOf(recipe: Recipe): Source {
    const { useReadOnlyResponseCache, responseCacheUpdateIntervalMs } = this.settings;
    return {
      stamp: useReadOnlyResponseCache
        ? () => Math.floor(this.clock.monotonicMs() / responseCacheUpdateIntervalMs)
        : () => recipe.revision(),
      build: () => {
        const now = this.clock.monotonicMs();
        const sheets = recipe.sheets(now);
        const oldest = sheets.reduce((at, sheet) => Math.min(at, sheet.takenAt), now);
        return { body: this.slicer.run(recipe.write(sheets)), expiresAt: oldest + this.lifetimeMs };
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
function asArrival(instance: Instance): Instance {
  const { actionType } = instance;
  return actionType === 'ADDED' || actionType === 'MODIFIED'
    ? instance
    : { ...instance, actionType: 'ADDED' };
}

function asDeparture(instance: Instance, at: number): Instance {
  return { ...instance, actionType: 'DELETED', evictedAt: at, lastUpdatedAt: at };
}
