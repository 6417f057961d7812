import type { Instance } from '#protocol';
import type { Steps } from '#common';
import { instanceBytes } from '../settings/memory.js';
import type { Segment } from './segment.js';

/**
 * The instances that one page held at one moment, all of one application, with the encodings made of them so
 * far.
 */
export class PageSnapshot {
  readonly segments: Map<string, Segment> = new Map();

  constructor(
    readonly app: string,
    readonly instances: readonly Instance[],
    /** The time at which the snapshot was taken, on the monotonic clock. */
    readonly takenAt: number,
  ) {}
}

/**
 * The most instances in a page. A change to one instance makes the cache encode its whole page again, so
 * larger pages make changes cost more, while smaller pages compress worse.
 */
const PAGE_SIZE = 64;
/**
 * When deleted instances exceed their memory limit, the oldest are dropped until the rest take this share of
 * the limit. Dropping many at once means that the walk over the deleted instances is rarely needed.
 */
const KEPT_AFTER_TRIM = 0.75;

interface Page {
  readonly number: number;
  /**
   * The page's slots. Removing an instance leaves its slot `undefined`, and an instance that is added later
   * fills it.
   */
  readonly instances: (Instance | undefined)[];
  readonly changedAt: number[];
  size: number;
  /**
   * The page's content as last read. When the page changes, the snapshot is discarded instead of updated,
   * because a document that is still being built may be reading it.
   */
  snapshot: PageSnapshot | undefined;
}

interface ApplicationPages {
  /**
   * Maps an instance's id to its position: the page's number times `PAGE_SIZE`, plus the slot within the
   * page. The two are packed into one number because an object would take 64 bytes for each instance.
   */
  readonly positions: Map<string, number>;
  readonly pages: Map<number, Page>;
  readonly pagesWithRoom: Set<Page>;
  nextPage: number;
  revision: number;
}

/**
 * Holds the instances of each application in small pages, so that a change to one instance leaves the cached
 * encodings of all other pages valid.
 */
export class PagedIndex {
  private readonly applications = new Map<string, ApplicationPages>();
  /**
   * The instances whose action is `DELETED`, oldest first. They have left the registry and only this index
   * keeps them in memory, so the index limits their total size.
   */
  private readonly deleted = new Set<Instance>();
  private deletedBytes = 0;
  private count = 0;
  private changes = 0;

  constructor(
    private readonly snapshotLifetimeMs: number,
    private readonly maxDeletedBytes: number = Infinity,
  ) {}

  get size(): number {
    return this.count;
  }

  get revision(): number {
    return this.changes;
  }

  /** Returns the revision at which the application last changed, or `undefined` when it has no instance. */
  revisionOf(app: string): number | undefined {
    return this.applications.get(app)?.revision;
  }

  /**
   * Adds or replaces an instance. Returns the instance that had the same application and id before, if any.
   */
  put(instance: Instance, changedAt: number = 0): Instance | undefined {
    const application = this.applications.get(instance.app) ?? this.addApplication(instance.app);
    const position = application.positions.get(instance.id) ?? this.addPosition(application, instance.id);
    const replaced = this.replace(application, position, instance, changedAt);
    if (instance.actionType === 'DELETED') this.keepDeleted(instance);
    return replaced;
  }

  /** Returns the instance that was removed. */
  remove(app: string, id: string): Instance | undefined {
    const application = this.applications.get(app);
    const position = application?.positions.get(id);
    if (!application || position === undefined) return undefined;
    const removed = this.replace(application, position, undefined, 0);
    const page = pageAt(application, position);
    application.positions.delete(id);
    application.pagesWithRoom.add(page);
    if (--page.size === 0) {
      application.pages.delete(page.number);
      application.pagesWithRoom.delete(page);
    }
    if (application.positions.size === 0) this.applications.delete(app);
    this.count--;
    return removed;
  }

  /**
   * Returns a snapshot of each page of the given applications, by default of all. The pages of one
   * application follow each other in the result.
   */
  snapshots(now: number, apps: Iterable<string> = this.applications.keys()): PageSnapshot[] {
    const snapshots: PageSnapshot[] = [];
    for (const app of apps) {
      for (const page of this.applications.get(app)?.pages.values() ?? []) {
        this.expireSnapshot(page, now);
        page.snapshot ??= new PageSnapshot(app, instancesOf(page), now);
        snapshots.push(page.snapshot);
      }
    }
    return snapshots;
  }

  /**
   * Discards the page snapshots that are older than `snapshotLifetimeMs`, with their encoded text, and
   * removes the instances whose last change was before `changedBefore`.
   */
  *sweep(now: number, changedBefore: number = -Infinity): Steps<void> {
    for (const [app, application] of this.applications) {
      for (const page of application.pages.values()) {
        this.expireSnapshot(page, now);
        page.instances.forEach((instance, place) => {
          if (instance && page.changedAt[place]! < changedBefore) this.remove(app, instance.id);
        });
        yield;
      }
    }
  }

  private replace(
    application: ApplicationPages,
    position: number,
    instance: Instance | undefined,
    changedAt: number,
  ): Instance | undefined {
    const page = pageAt(application, position);
    const place = position % PAGE_SIZE;
    const replaced = page.instances[place];
    if (replaced?.actionType === 'DELETED' && this.deleted.delete(replaced))
      this.deletedBytes -= instanceBytes(replaced);
    page.instances[place] = instance;
    page.changedAt[place] = changedAt;
    page.snapshot = undefined;
    application.revision = ++this.changes;
    return replaced;
  }

  /**
   * Counts a deleted instance against the memory limit, and drops the oldest ones if the limit is exceeded.
   * That is safe, because a client that misses a deletion sees that its hash (the count of instances by
   * status) differs from the server's, and fetches the full list.
   */
  private keepDeleted(instance: Instance): void {
    this.deleted.add(instance);
    this.deletedBytes += instanceBytes(instance);
    if (this.deletedBytes <= this.maxDeletedBytes) return;
    for (const { app, id } of this.deleted) {
      if (this.deletedBytes <= KEPT_AFTER_TRIM * this.maxDeletedBytes) break;
      this.remove(app, id);
    }
  }

  private expireSnapshot(page: Page, now: number): void {
    if (page.snapshot && now - page.snapshot.takenAt >= this.snapshotLifetimeMs) page.snapshot = undefined;
  }

  private addApplication(app: string): ApplicationPages {
    const application: ApplicationPages = {
      positions: new Map(),
      pages: new Map(),
      pagesWithRoom: new Set(),
      nextPage: 0,
      revision: 0,
    };
    this.applications.set(app, application);
    return application;
  }

  private addPosition(application: ApplicationPages, id: string): number {
    const [page = addPage(application)] = application.pagesWithRoom;
    const place = page.size < page.instances.length ? page.instances.indexOf(undefined) : page.size;
    const position = page.number * PAGE_SIZE + place;
    application.positions.set(id, position);
    if (++page.size === PAGE_SIZE) application.pagesWithRoom.delete(page);
    this.count++;
    return position;
  }
}

function addPage(application: ApplicationPages): Page {
  const page: Page = {
    number: application.nextPage++,
    instances: [],
    changedAt: [],
    size: 0,
    snapshot: undefined,
  };
  application.pages.set(page.number, page);
  application.pagesWithRoom.add(page);
  return page;
}

function pageAt({ pages }: ApplicationPages, position: number): Page {
  return pages.get(Math.floor(position / PAGE_SIZE))!;
}

/**
 * Copies a page's instances without its empty slots. A page that has no empty slot is copied with `slice`,
 * which is faster than filtering by enough to matter at a million instances.
 */
function instancesOf({ instances, size }: Page): Instance[] {
  return size === instances.length
    ? (instances.slice() as Instance[])
    : instances.filter((it) => it !== undefined);
}
