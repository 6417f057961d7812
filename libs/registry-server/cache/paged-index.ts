import type { Instance } from '#protocol';
import type { Steps } from '#common';
import { instanceBytes } from '../settings/memory.js';
import type { Segment } from './segment.js';

/** Some instances of one application, frozen at one moment, with the encodings made of them so far. */
export class PageSnapshot {
  readonly segments: Map<string, Segment> = new Map();

  constructor(
    readonly app: string,
    readonly instances: readonly Instance[],
    /** On the monotonic clock. */
    readonly takenAt: number,
  ) {}
}

/** A change costs one page's encoding. Smaller pages compress worse. */
const PAGE_SIZE = 64;
/** Making room for many at once keeps the walk from the oldest rare. */
const KEPT_AFTER_TRIM = 0.75;

interface Page {
  readonly number: number;
  /** An instance that leaves frees its place for the next newcomer. */
  readonly instances: (Instance | undefined)[];
  readonly changedAt: number[];
  size: number;
  /** Dropped, never altered, when the page changes: a document that is being built still reads it. */
  snapshot: PageSnapshot | undefined;
}

interface ApplicationPages {
  /** By id: the page's number times `PAGE_SIZE`, plus the place in it. An object for each would take 64 bytes. */
  readonly positions: Map<string, number>;
  readonly pages: Map<number, Page>;
  readonly pagesWithRoom: Set<Page>;
  nextPage: number;
  revision: number;
}

/** Instances by application, in pages, so that a change leaves the encodings of all other pages valid. */
export class PagedIndex {
  private readonly applications = new Map<string, ApplicationPages>();
  /** The `DELETED` instances, oldest first. Nothing else keeps these in memory. */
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

  /** The revision of the application's latest change; `undefined` when it has no instance. */
  revisionOf(app: string): number | undefined {
    return this.applications.get(app)?.revision;
  }

  /** Returns the instance that this one replaces. */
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

  /** The present content of some applications, or of all. Pages of one application are adjacent. */
  snapshots(now: number, apps: Iterable<string> = this.applications.keys()): PageSnapshot[] {
    const snapshots: PageSnapshot[] = [];
    for (const app of apps) {
      for (const page of this.applications.get(app)?.pages.values() ?? []) {
        this.expireSnapshot(page, now);
        snapshots.push((page.snapshot ??= new PageSnapshot(app, instancesOf(page), now)));
      }
    }
    return snapshots;
  }

  /** Frees the encodings that have expired, and removes what last changed before `changedBefore`. */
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

  /** A client that misses a deletion finds that its hash differs, and fetches in full. */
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

/** A copy. One with no gap is made without a look at any instance, which counts at a million. */
function instancesOf({ instances, size }: Page): Instance[] {
  return size === instances.length
    ? (instances.slice() as Instance[])
    : instances.filter((it) => it !== undefined);
}
