import type { Instance } from '#protocol';
import { instanceBytes } from '../registry/memory.js';
import { Sheet } from './sheet.js';
import type { Steps } from './slicer.js';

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
  sheet: Sheet | undefined;
}

interface Chapter {
  readonly slots: Map<string, Slot>;
  readonly pages: Set<Page>;
  readonly pagesWithRoom: Set<Page>;
  revision: number;
}

/** Instances by application, in pages, so that a change leaves the encodings of all other pages valid. */
export class Catalog {
  private readonly chapters = new Map<string, Chapter>();
  /** Those that hold a `DELETED` instance, oldest first. Nothing else keeps these in memory. */
  private readonly departed = new Set<Slot>();
  private departedBytes = 0;
  private count = 0;
  private changes = 0;

  constructor(
    private readonly sheetLifetimeMs: number,
    private readonly maxDepartedBytes: number = Infinity,
  ) {}

  get size(): number {
    return this.count;
  }

  get revision(): number {
    return this.changes;
  }

  /** The revision of the application's latest change; `undefined` when it has no instance. */
  revisionOf(app: string): number | undefined {
    return this.chapters.get(app)?.revision;
  }

  /** Returns the instance that this one replaces. */
  put(instance: Instance, changedAt: number = 0): Instance | undefined {
    const chapter = this.chapters.get(instance.app) ?? this.openChapter(instance.app);
    const known = chapter.slots.get(instance.id);
    const replaced = known?.instance;
    const slot = known ?? this.addSlot(chapter, instance);
    this.release(slot);
    slot.instance = instance;
    slot.changedAt = changedAt;
    slot.page.sheet = undefined;
    chapter.revision = ++this.changes;
    if (instance.actionType === 'DELETED') this.keepDeparted(slot);
    return replaced;
  }

  /** Returns the instance that was removed. */
  remove(app: string, id: string): Instance | undefined {
    const chapter = this.chapters.get(app);
    const slot = chapter?.slots.get(id);
    if (!chapter || !slot) return undefined;
    const { page } = slot;
    this.release(slot);
    chapter.slots.delete(id);
    page.slots.splice(page.slots.indexOf(slot), 1);
    page.sheet = undefined;
    chapter.pagesWithRoom.add(page);
    if (page.slots.length === 0) {
      chapter.pages.delete(page);
      chapter.pagesWithRoom.delete(page);
    }
    if (chapter.slots.size === 0) this.chapters.delete(app);
    chapter.revision = ++this.changes;
    this.count--;
    return slot.instance;
  }

  /** The present content of some applications, or of all. Sheets of one application are adjacent. */
  sheets(now: number, apps: Iterable<string> = this.chapters.keys()): Sheet[] {
    const sheets: Sheet[] = [];
    for (const app of apps) {
      for (const page of this.chapters.get(app)?.pages ?? []) {
        this.expireSheet(page, now);
        page.sheet ??= new Sheet(
          app,
          page.slots.map((slot) => slot.instance),
          now,
        );
        sheets.push(page.sheet);
      }
    }
    return sheets;
  }

  /** Frees the encodings that have expired, and removes what last changed before `changedBefore`. */
  *sweep(now: number, changedBefore: number = -Infinity): Steps<void> {
    for (const [app, chapter] of this.chapters) {
      for (const page of chapter.pages) {
        this.expireSheet(page, now);
        for (const { instance } of page.slots.filter((slot) => slot.changedAt < changedBefore))
          this.remove(app, instance.id);
        yield;
      }
    }
  }

  /** A client that misses a departure finds that its hash differs, and fetches in full. */
  private keepDeparted(slot: Slot): void {
    this.departed.add(slot);
    this.departedBytes += instanceBytes(slot.instance);
    if (this.departedBytes <= this.maxDepartedBytes) return;
    for (const { instance } of this.departed) {
      if (this.departedBytes <= KEPT_AFTER_TRIM * this.maxDepartedBytes) break;
      this.remove(instance.app, instance.id);
    }
  }

  private release(slot: Slot): void {
    if (this.departed.delete(slot)) this.departedBytes -= instanceBytes(slot.instance);
  }

  private expireSheet(page: Page, now: number): void {
    if (page.sheet && now - page.sheet.takenAt >= this.sheetLifetimeMs) page.sheet = undefined;
  }

  private openChapter(app: string): Chapter {
    const chapter: Chapter = { slots: new Map(), pages: new Set(), pagesWithRoom: new Set(), revision: 0 };
    this.chapters.set(app, chapter);
    return chapter;
  }

  private addSlot(chapter: Chapter, instance: Instance): Slot {
    const [page = { slots: [], sheet: undefined } as Page] = chapter.pagesWithRoom;
    const slot: Slot = { instance, changedAt: 0, page };
    chapter.slots.set(instance.id, slot);
    chapter.pages.add(page);
    if (page.slots.push(slot) < PAGE_SIZE) chapter.pagesWithRoom.add(page);
    else chapter.pagesWithRoom.delete(page);
    this.count++;
    return slot;
  }
}
