import { type Instance, type InstanceName, withoutSplit } from '#protocol';
import { Feed, type Subscribable } from './change-log.js';
import type { RegistryView } from './registry-view.js';
import type { SplitTable } from './split-table.js';
import type { Tombstones } from './tombstones.js';

/**
 * Keeps a split from coming back as an instance's own status. A starting Java Eureka node copies the list that clients
 * see, in which a split holds some instances `OUT_OF_SERVICE`, and may later send those instances back as they were.
 */
export class SplitEchoes {
  private readonly feed = new Feed<[InstanceName]>();
  /** Announces each instance of which a Java node was found to have such a copy. */
  readonly found: Subscribable<[InstanceName]> = this.feed;

  constructor(
    private readonly view: RegistryView,
    private readonly tombstones: Tombstones,
    private readonly splits: SplitTable,
  ) {}

  /** Returns a registration that a Java node has sent, without whatever a split has left in it. */
  undo(sent: Instance): Instance {
    const unlabelled = withoutSplit(sent);
    const own: Instance = this.isUnlabelledHold(unlabelled) ? { ...unlabelled, status: 'UP' } : unlabelled;
    if (own !== sent) this.feed.emit(own);
    return own;
  }

  /**
   * When a held instance registers again on the Java node, that node takes the new metadata, which has no label, and
   * keeps `OUT_OF_SERVICE`. Eureka never lets a registration take an instance from `UP` to `OUT_OF_SERVICE` without an
   * override, so such a step shows the hold.
   */
  private isUnlabelledHold({ app, id, status, overriddenStatus }: Instance): boolean {
    if (status !== 'OUT_OF_SERVICE' || overriddenStatus !== 'UNKNOWN' || !this.splits.get(app)) return false;
    const tombstone = this.tombstones.get(app, id);
    const known = this.view.get(app, id) ?? (tombstone?.evicted ? tombstone : undefined);
    return known?.record.baseStatus === 'UP';
  }
}
