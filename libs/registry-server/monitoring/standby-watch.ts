import { SPLIT_LABEL } from '#protocol';
import { type Change, Feed } from '../registry/change-log.js';
import type { Readiness } from '../registry/readiness.js';
import type { RegistryView } from '../registry/registry-view.js';
import type { SplitTable } from '../registry/split-table.js';

/**
 * Notices when an application's instances in no group of its split start or stop taking the calls, which they do while
 * no group above 0 % has an instance that is `UP`. It holds at most one name for each split.
 */
export class StandbyWatch {
  readonly changes: Feed<[app: string, areCalled: boolean]> = new Feed();
  private readonly called = new Set<string>();
  /** While the registry is loaded, instances arrive in any order and no list is served, so nothing is announced. */
  private isAnnouncing = false;

  constructor(
    view: RegistryView,
    private readonly splits: SplitTable,
    private readonly readiness: Readiness,
  ) {
    view.changes.subscribe((change) => this.follow(change));
    splits.changes.subscribe(({ record }) => {
      if (!record.split) this.called.delete(record.app);
    });
  }

  /** The first time that this finds the node serving lists, it announces the applications that are affected then. */
  beginIfOpen(): void {
    if (this.isAnnouncing || !this.readiness.open) return;
    this.isAnnouncing = true;
    for (const app of this.called) this.changes.emit(app, true);
  }

  /** Under a split, the instances that are listed as `UP` are either all in groups or all in none. */
  private follow({ record: { app }, after }: Change): void {
    if (after?.status !== 'UP' || !this.splits.get(app)?.split) return;
    this.beginIfOpen();
    const areCalled = after.metadata[SPLIT_LABEL] === undefined;
    if (areCalled === this.called.has(app)) return;
    if (areCalled) this.called.add(app);
    else this.called.delete(app);
    if (this.isAnnouncing) this.changes.emit(app, areCalled);
  }
}
