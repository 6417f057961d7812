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

interface Slot {
  instance: Instance;
  changedAt: number;
  readonly page: Page;
}

interface Page {
  readonly slots: Slot[];
  /** Dropped, never altered, when the page changes: a document that is being built still reads it. */
  snapshot: PageSnapshot | undefined;
}

interface ApplicationPages {
  readonly slots: Map<string, Slot>;
  readonly pages: Set<Page>;
  readonly pagesWithRoom: Set<Page>;
  revision: number;
}

/** Instances by application, in pages, so that a change leaves the encodings of all other pages valid. */
export class PagedIndex {
  private readonly applications = new Map<string, ApplicationPages>();
  /** Those that hold a `DELETED` instance, oldest first. Nothing else keeps these in memory. */
  private readonly deleted = new Set<Slot>();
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
    const known = application.slots.get(instance.id);
    const replaced = known?.instance;
    const slot = known ?? this.addSlot(application, instance);
    this.release(slot);
    slot.instance = instance;
    slot.changedAt = changedAt;
    slot.page.snapshot = undefined;
    application.revision = ++this.changes;
    if (instance.actionType === 'DELETED') this.keepDeleted(slot);
    return replaced;
  }

  /** Returns the instance that was removed. */
  remove(app: string, id: string): Instance | undefined {
    const application = this.applications.get(app);
    const slot = application?.slots.get(id);
    if (!application || !slot) return undefined;
    const { page } = slot;
    this.release(slot);
    application.slots.delete(id);
    page.slots.splice(page.slots.indexOf(slot), 1);
    page.snapshot = undefined;
    application.pagesWithRoom.add(page);
    if (page.slots.length === 0) {
      application.pages.delete(page);
      application.pagesWithRoom.delete(page);
    }
    if (application.slots.size === 0) this.applications.delete(app);
    application.revision = ++this.changes;
    this.count--;
    return slot.instance;
  }

  /** The present content of some applications, or of all. Pages of one application are adjacent. */
  snapshots(now: number, apps: Iterable<string> = this.applications.keys()): PageSnapshot[] {
    const snapshots: PageSnapshot[] = [];
    for (const app of apps) {
      for (const page of this.applications.get(app)?.pages ?? []) {
        this.expireSnapshot(page, now);
        page.snapshot ??= new PageSnapshot(
          app,
          page.slots.map((slot) => slot.instance),
          now,
        );
        snapshots.push(page.snapshot);
      }
    }
    return snapshots;
  }

  /** Frees the encodings that have expired, and removes what last changed before `changedBefore`. */
  *sweep(now: number, changedBefore: number = -Infinity): Steps<void> {
    for (const [app, application] of this.applications) {
      for (const page of application.pages) {
        this.expireSnapshot(page, now);
        for (const { instance } of page.slots.filter((slot) => slot.changedAt < changedBefore))
          this.remove(app, instance.id);
        yield;
      }
    }
  }

  /** A client that misses a deletion finds that its hash differs, and fetches in full. */
  private keepDeleted(slot: Slot): void {
    this.deleted.add(slot);
    this.deletedBytes += instanceBytes(slot.instance);
    if (this.deletedBytes <= this.maxDeletedBytes) return;
    for (const { instance } of this.deleted) {
      if (this.deletedBytes <= KEPT_AFTER_TRIM * this.maxDeletedBytes) break;
      this.remove(instance.app, instance.id);
    }
  }

  private release(slot: Slot): void {
    if (this.deleted.delete(slot)) this.deletedBytes -= instanceBytes(slot.instance);
  }

  private expireSnapshot(page: Page, now: number): void {
    if (page.snapshot && now - page.snapshot.takenAt >= this.snapshotLifetimeMs) page.snapshot = undefined;
  }

  private addApplication(app: string): ApplicationPages {
    const application: ApplicationPages = {
      slots: new Map(),
      pages: new Set(),
      pagesWithRoom: new Set(),
      revision: 0,
    };
    this.applications.set(app, application);
    return application;
  }

  private addSlot(application: ApplicationPages, instance: Instance): Slot {
    const [page = { slots: [], snapshot: undefined } as Page] = application.pagesWithRoom;
    const slot: Slot = { instance, changedAt: 0, page };
    application.slots.set(instance.id, slot);
    application.pages.add(page);
    if (page.slots.push(slot) < PAGE_SIZE) application.pagesWithRoom.add(page);
    else application.pagesWithRoom.delete(page);
    this.count++;
    return slot;
  }
}
